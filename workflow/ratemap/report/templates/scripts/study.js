// The study's data, the state of what is shown, and the formatting of values. An area is a position in data.ids.

export const byId = (id) => document.getElementById(id);

/** Create an element. Text from the data reaches the page only through here, or as other text nodes. */
export function element(tag, text, className) {
  const node = document.createElement(tag);
  if (text !== undefined) node.textContent = text;
  if (className) node.className = className;
  return node;
}

/** Return the JSON that the page embeds, which may be gzipped and in base 64. */
async function readData() {
  const source = byId("data");
  if (!source.dataset.gzip) return JSON.parse(source.textContent);
  const text = atob(source.textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

export const data = await readData();
for (const view of data.views) {
  for (const layer of view.layers) layer.values = data.columns[layer.column];
}
export const allAreas = data.ids.map((_, area) => area);
/** The current view, map layer and period, and the selected and hovered areas (null for none). */
export const state = { view: null, layer: null, period: 0, selected: null, hovered: null };
/**
 * The event `view` fires when the view, layer or period changes, `select` and `hover` when that area does, and `zoom`
 * when a zoom ends.
 */
export const events = d3.dispatch("view", "select", "hover", "zoom");

/** Select an area, or none with null. */
export function selectArea(area) {
  state.selected = area;
  events.call("select");
}

/** Set the hovered area, or none with null. The pointer's event places the tooltip. */
export function hover(area, event) {
  state.hovered = area;
  events.call("hover", null, event);
}

export const layerOf = (key, view = state.view) => view.layers.find((layer) => layer.key === key);
/** Return whether a layer varies by period, in which case it has one period's areas after another's. */
export const variesByPeriod = (layer) => layer.values.length > data.ids.length;
/** Return an area's value in a layer, or null if it has none or there is no such layer. */
export const valueAt = (layer, area, period = state.period) =>
  layer ? layer.values[area + (variesByPeriod(layer) ? period * data.ids.length : 0)] : null;
export const shortName = (area) => data.names[area] || data.ids[area];
export const nameOf = (area) => (data.names[area] ? `${data.names[area]} (${data.ids[area]})` : data.ids[area]);
export const periodName = () => state.view.periods?.labels[state.period] ?? "";
export const titleOf = (layer) => layer.title + (variesByPeriod(layer) ? `, ${periodName()}` : "");
export const viewTitle = () => `${state.view.outcome}: ${state.layer ? titleOf(state.layer) : state.view.method}`;

/** The number formats, indexed by their significant digits. */
const significantFormats = d3
  .range(8)
  .map(
    (digits) =>
      digits && new Intl.NumberFormat("en", { minimumSignificantDigits: digits, maximumSignificantDigits: digits }),
  );
export const integerFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const countFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });

/** Return a value as text, in the layer's form. */
export function formatValue(layer, value) {
  if (value === null) return "";
  if (layer.form === "text") return value;
  if (layer.form === "class") return layer.labels[value];
  if (layer.form === "count") return countFormat.format(value);
  if (layer.form === "percent") {
    if (value > 0.999) return ">99.9%";
    return value < 0.001 ? "<0.1%" : `${(100 * value).toFixed(1)}%`;
  }
  return (
    value === 0 || Math.abs(value) >= 10 ** layer.digits ? integerFormat : significantFormats[layer.digits]
  ).format(value);
}

export const cellText = (layer, area) => formatValue(layer, valueAt(layer, area));

/** Return the colour of an area's class in a layer, or null if it has no value. */
export function colourOf(layer, area) {
  const value = valueAt(layer, area);
  if (value === null) return null;
  return layer.colours[layer.form === "class" ? value : d3.bisectRight(layer.breaks, value)];
}

/** Return an area's estimate and the limits of its 95% interval. Any of them may be null. */
export function estimateOf(area, view = state.view, period = state.period) {
  const [value, lower, upper] = ["risk", "lower", "upper"].map((key) => valueAt(layerOf(key, view), area, period));
  return { value, lower, upper };
}
