// The map, with its legend, tooltip and zoom. It is styled by attributes, so that a downloaded copy stands alone.
import {
  allAreas,
  byId,
  cellText,
  colourOf,
  data,
  element,
  estimateOf,
  events,
  hover,
  layerOf,
  nameOf,
  selectArea,
  state,
  titleOf,
  valueAt,
  viewTitle,
} from "./study.js";

const NO_ESTIMATE = "#c9c9c9";
const OUTSIDE = "#f5f5f5";
const MAX_OUTLINED_MATCHES = 200;
/** Each area's path element. There are none if the study has no map. */
export const shapes = [...document.querySelectorAll("#shapes path")];
const areaPaths = shapes.map((shape) => shape.getAttribute("d"));
const joinedPaths = (areas) => areas.map((area) => areaPaths[area]).join("");
const MARKS = {
  suppressed: {
    label: "Count hidden at the source, or for privacy",
    symbol: d3.symbolCircle,
    fill: "#1d1d1d",
    stroke: "#fff",
  },
  missing: { label: "No data of its own", symbol: d3.symbolTriangle, fill: "#fff", stroke: "#1d1d1d" },
};
let currentZoom = d3.zoomIdentity;
const markedAreas = { suppressed: [], missing: [] };
/** The legend's current keys. Each has a label, and a fill, stripes, a mark or a line. */
export const legendKeys = [];

/** Return the areas whose interval includes the study's level, if the map shows estimates or rates. */
function inconclusiveAreas() {
  const { layer } = state;
  const centre = layerOf("risk")?.centre ?? null;
  if (centre === null || !["risk", "rate"].includes(layer?.key)) return [];
  return allAreas.filter((area) => {
    const { value, lower, upper } = estimateOf(area);
    return value !== null && upper !== null && lower <= centre && centre <= upper;
  });
}

/** Draw the marks, stripes and labels, scaled so that they keep their size on the screen. */
function drawMarks() {
  const unit = 1 / (byId("map").getScreenCTM().a * currentZoom.k);
  const size = Math.min(20, (12000 * currentZoom.k) / shapes.length) * unit ** 2;
  for (const [kind, areas] of Object.entries(markedAreas)) {
    const symbol = d3.symbol(MARKS[kind].symbol, size)();
    const marks = d3.select(`#${kind}-marks`).attr("stroke-width", Math.min(unit, Math.sqrt(size) / 5));
    marks
      .selectAll("path")
      .data(areas)
      .join("path")
      .attr("d", symbol)
      .attr("transform", (area) => `translate(${data.anchors[area]})`);
  }
  byId("stripes").setAttribute("patternTransform", `rotate(45) scale(${unit})`);
  d3.selectAll(".outline text")
    .attr("font-size", 16 * unit)
    .attr("stroke-width", 3.5 * unit);
}

/** Draw one of `legendKeys` at the origin of a group, 16 units square. */
export function drawKey(group, key) {
  if (key.line) {
    group
      .append("path")
      .attr("d", "M0 8H16")
      .attr("stroke", "#1d1d1d")
      .attr("stroke-width", 2)
      .attr("stroke-dasharray", key.line);
    return;
  }
  group
    .append("rect")
    .attr("width", 16)
    .attr("height", 16)
    .attr("fill", key.fill ?? "#fff")
    .attr("stroke", "#777");
  if (key.striped)
    group.append("path").attr("d", "M0 7L7 0M0 15L15 0M7 16L16 7").attr("stroke", "#fff").attr("stroke-width", 1.5);
  if (key.mark) {
    const mark = group.append("path").attr("d", d3.symbol(key.mark.symbol, 36)()).attr("transform", "translate(8 8.5)");
    mark.attr("fill", key.mark.fill).attr("stroke", key.mark.stroke);
  }
}

function drawLegend(fills, inconclusive, outlines) {
  const { layer } = state;
  const used = new Set(fills);
  const classes = (layer?.labels ?? []).map((label, index) => ({ label, fill: layer.colours[index] }));
  const keys = classes.filter((key) => layer.form !== "class" || used.has(key.fill));
  if (used.has(null)) keys.push({ label: "No estimate", fill: NO_ESTIMATE });
  if (inconclusive.length)
    keys.push({ label: `Unsure: could be ${layerOf("risk").centre_label}`, fill: "#8f8f8f", striped: true });
  for (const kind of Object.keys(markedAreas).filter((kind) => markedAreas[kind].length))
    keys.push({ label: MARKS[kind].label, mark: MARKS[kind] });
  if (byId("outside")) keys.push({ label: "Outside the study", fill: OUTSIDE });
  if (outlines.some((line) => !line.classList.contains("low"))) keys.push({ label: "A high cluster", line: "none" });
  if (outlines.some((line) => line.classList.contains("low"))) keys.push({ label: "A low cluster", line: "5 3" });
  legendKeys.splice(0, legendKeys.length, ...keys);
  byId("legend").replaceChildren(
    ...keys.map((key) => {
      const item = element("li");
      drawKey(d3.select(item).append("svg").attr("viewBox", "-1 -1 18 18").attr("aria-hidden", true), key);
      item.append(key.label);
      return item;
    }),
  );
}

function drawMap() {
  const { view, layer } = state;
  const fills = allAreas.map((area) => (layer ? colourOf(layer, area) : null));
  for (const area of allAreas) shapes[area].setAttribute("fill", fills[area] ?? NO_ESTIMATE);
  const status = layerOf("status");
  const inconclusive = inconclusiveAreas();
  byId("inconclusive").setAttribute("d", joinedPaths(inconclusive));
  for (const kind of Object.keys(markedAreas))
    markedAreas[kind] = allAreas.filter((area) => status?.marks[valueAt(status, area)] === kind);
  drawMarks();
  const outlines = [...document.querySelectorAll(".outline")];
  for (const outline of outlines)
    outline.setAttribute("display", outline.dataset.outcome === view.outcome ? "inline" : "none");
  drawLegend(
    fills,
    inconclusive,
    outlines.filter((outline) => outline.dataset.outcome === view.outcome),
  );
  byId("map-title").textContent = `${viewTitle()}.`;
  byId("map-help").textContent = layer?.help ?? "";
}

function drawTip(event) {
  const tip = byId("tip");
  const area = state.hovered;
  byId("hovered").setAttribute("d", areaPaths[area] ?? "");
  tip.hidden = area === null || !event || !byId("map").contains(event.target);
  if (tip.hidden) return;
  const layers = state.view.layers.filter(
    (layer) => layer === state.layer || ["cases", "risk", "lower", "upper"].includes(layer.key),
  );
  const lines = layers
    .filter((layer) => valueAt(layer, area) !== null)
    .map((layer) => {
      const line = element("div", undefined, layer === state.layer ? "current" : "");
      line.append(element("span", titleOf(layer)), element("span", cellText(layer, area)));
      return line;
    });
  tip.replaceChildren(element("strong", nameOf(area)), ...lines);
  const frame = byId("map-frame").getBoundingClientRect();
  const x = event.clientX - frame.x;
  tip.style.left = `${Math.max(0, x + 16 + tip.offsetWidth > frame.width ? x - 16 - tip.offsetWidth : x + 16)}px`;
  tip.style.top = `${event.clientY - frame.y + 14}px`;
}

/** Outline the areas that match the search. */
export function outlineMatches(areas) {
  byId("search-hits")?.setAttribute("d", joinedPaths(areas.slice(0, MAX_OUTLINED_MATCHES)));
}

/**
 * Return whether an event is for the map. The wheel scrolls the page unless Ctrl is held, and so does one finger unless
 * the map is zoomed in.
 */
function isZoomGesture(event) {
  if (event.type === "wheel") return event.ctrlKey || event.metaKey;
  return event.type === "touchstart" ? currentZoom.k > 1 || event.touches.length > 1 : !event.button;
}

const zoom = d3.zoom().scaleExtent([1, 60]).filter(isZoomGesture);
export const zoomState = () => currentZoom;
export const zoomTo = (k, x, y) => d3.select("#map").call(zoom.transform, d3.zoomIdentity.translate(x, y).scale(k));

/** Centre the map on an area, if it is too small to see or the map is already zoomed in. */
export function zoomToArea(area) {
  if (!shapes.length) return;
  const box = shapes[area].getBBox();
  const frame = byId("map").viewBox.baseVal;
  const k = Math.min(30, frame.width / (20 * Math.max(box.width, box.height, 1)));
  if (k > 2 || currentZoom.k > 1)
    d3.select("#map")
      .call(zoom.scaleTo, Math.max(k, currentZoom.k))
      .call(zoom.translateTo, ...data.anchors[area]);
}

function setUpZoom() {
  const svg = d3.select("#map");
  const { x, y, width, height } = byId("map").viewBox.baseVal;
  zoom.translateExtent([
    [x, y],
    [x + width, y + height],
  ]);
  zoom.on("zoom", ({ transform }) => {
    currentZoom = transform;
    byId("zoomed").setAttribute("transform", transform);
  });
  zoom.on("end", () => {
    svg.classed("zoomed", currentZoom.k > 1);
    drawMarks();
    events.call("zoom");
  });
  svg.call(zoom);
  const step = (dx, dy) => () =>
    svg.call(zoom.translateBy, (dx * width) / 8 / currentZoom.k, (dy * width) / 8 / currentZoom.k);
  const actions = {
    "+": () => svg.call(zoom.scaleBy, 2),
    "=": () => svg.call(zoom.scaleBy, 2),
    "-": () => svg.call(zoom.scaleBy, 0.5),
    0: () => zoomTo(1, 0, 0),
    ArrowLeft: step(1, 0),
    ArrowRight: step(-1, 0),
    ArrowUp: step(0, 1),
    ArrowDown: step(0, -1),
  };
  svg.on("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key]();
  });
  for (const button of document.querySelectorAll("[data-zoom]"))
    button.addEventListener("click", actions[button.dataset.zoom]);
}

/** Make the map follow the view, and respond to the pointer and the keyboard. */
export function setUpMap() {
  const areaOf = new Map(shapes.map((shape, area) => [shape, area]));
  for (const [kind, mark] of Object.entries(MARKS))
    d3.select(`#${kind}-marks`).attr("fill", mark.fill).attr("stroke", mark.stroke);
  byId("outside")?.setAttribute("fill", OUTSIDE);
  d3.select("#map")
    .on("pointermove", (event) => hover(areaOf.get(event.target) ?? null, event))
    .on("pointerleave", () => hover(null))
    .on("click", (event) => selectArea(areaOf.get(event.target) ?? null));
  events.on("view.map", drawMap).on("hover.map", drawTip);
  events.on("select.map", () => byId("selected").setAttribute("d", areaPaths[state.selected] ?? ""));
  addEventListener("resize", drawMarks);
  setUpZoom();
}
