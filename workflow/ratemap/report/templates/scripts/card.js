// The selected area's card.
import { drawNeighbours, drawSeries } from "./charts.js";
import {
  byId,
  cellText,
  data,
  element,
  estimateOf,
  events,
  formatValue,
  layerOf,
  nameOf,
  periodName,
  selectArea,
  shortName,
  state,
  titleOf,
  valueAt,
  variesByPeriod,
} from "./study.js";

/** Return the first view of the current outcome that passes the test, trying the current view first. */
function viewWith(test) {
  return [state.view, ...data.views].find((view) => view.outcome === state.view.outcome && test(view));
}

/** Return the card's sentences on an area's estimate and its interval. */
function estimateSentence(area) {
  const layer = layerOf("risk");
  const { value, lower, upper } = estimateOf(area);
  if (!layer) return "";
  if (value === null) return `This method gives no estimate for ${shortName(area)}.`;
  const when = state.view.periods ? ` in ${periodName()}` : "";
  const text = `${shortName(area)} has ${layer.phrase.replace("{}", formatValue(layer, value))}${when}, by this estimate.`;
  if (upper === null) return `${text} The method does not say how sure that is.`;
  const interval = `Anything from ${formatValue(layer, lower)} to ${formatValue(layer, upper)} is plausible (95% interval)`;
  const includesCentre = layer.centre !== null && lower <= layer.centre && layer.centre <= upper;
  return `${text} ${interval}${includesCentre ? `, so it could be ${layer.centre_label}` : ""}.`;
}

/** Return the layers' remarks on an area, such as its class or trend, from every view of the current outcome. */
function remarks(area) {
  const views = [state.view, ...data.views].filter((view) => view.outcome === state.view.outcome);
  const layers = views.flatMap((view) =>
    view.layers.filter((layer) => layer.remark && (view === state.view || !variesByPeriod(layer))),
  );
  const layersByKey = d3.group(layers, (layer) => layer.key);
  return [...layersByKey.values()].flatMap(([layer]) =>
    valueAt(layer, area) === null ? [] : layer.remark.replace("{}", cellText(layer, area)),
  );
}

function drawCard() {
  const area = state.selected;
  byId("card").hidden = area === null;
  if (area === null) return;
  byId("card-title").textContent = nameOf(area);
  byId("card-sentence").textContent = estimateSentence(area);
  byId("card-remarks").replaceChildren(...remarks(area).map((text) => element("li", text)));
  byId("neighbours-figure").hidden = estimateOf(area).value === null;
  if (!byId("neighbours-figure").hidden)
    drawNeighbours(area, state.view.periods?.overall[state.period] ?? layerOf("risk").centre);
  const seriesView = viewWith((view) => view.periods && layerOf("risk", view));
  byId("series-figure").hidden = !seriesView;
  if (seriesView) {
    byId("series-title").textContent =
      `${layerOf("risk", seriesView).title} over time${layerOf("upper", seriesView) ? ", with its 95% band" : ""}. Dashed: the whole study.`;
    drawSeries("series", seriesView, area);
  }
  const layers = state.view.layers.filter((layer) => valueAt(layer, area) !== null);
  byId("card-numbers").replaceChildren(
    ...layers.flatMap((layer) => [element("dt", titleOf(layer)), element("dd", cellText(layer, area))]),
  );
  byId("card-all").open ||= !layerOf("risk");
}

/** Make the card follow the view and the selected area. */
export function setUpCard() {
  events.on("view.card select.card", drawCard);
  byId("close-card").addEventListener("click", () => {
    selectArea(null);
    byId("search").focus({ preventScroll: true });
  });
  addEventListener("keydown", (event) => event.key === "Escape" && selectArea(null));
  addEventListener("resize", drawCard);
}
