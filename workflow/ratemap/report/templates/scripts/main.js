// The entry point. It connects the controls, and keeps their state in the page's address.
import { setUpCard } from "./card.js";
import { setUpCharts } from "./charts.js";
import { setUpDownloads } from "./downloads.js";
import { setUpMap, shapes, zoomState, zoomTo } from "./map.js";
import { byId, data, events, periodName, selectArea, state, variesByPeriod } from "./study.js";
import { setUpTable } from "./table.js";

/** Fill a menu with [value, text] choices, and return the requested value if it is among them, or else the first. */
function fillSelect(id, choices, requested) {
  const select = byId(id);
  select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  if (choices.some(([value]) => value === requested)) select.value = requested;
  return select.value;
}

/** Show the requested outcome, method, layer and period, with a default for any that does not exist. */
function showView(requested) {
  const outcomes = [...new Set(data.views.map((view) => view.outcome))];
  const outcome = fillSelect(
    "outcome",
    outcomes.map((name) => [name, name]),
    requested.outcome,
  );
  const views = data.views.filter((view) => view.outcome === outcome);
  const method = fillSelect(
    "method",
    views.map((view) => [view.method, view.method]),
    requested.method,
  );
  state.view = views.find((view) => view.method === method);
  const mapLayers = state.view.layers.filter((layer) => layer.colours.length);
  const key = fillSelect(
    "layer",
    mapLayers.map((layer) => [layer.key, layer.title]),
    requested.layer,
  );
  state.layer = mapLayers.find((layer) => layer.key === key);
  const periods = state.view.periods?.labels ?? [""];
  state.period = periods.includes(requested.period) ? periods.indexOf(requested.period) : periods.length - 1;
  Object.assign(byId("period"), { max: periods.length - 1, value: state.period });
  byId("period").setAttribute("aria-valuetext", periodName());
  byId("period-name").textContent = periodName();
  byId("time").hidden = !state.view.periods;
  byId("outcome").parentNode.hidden = outcomes.length === 1;
  byId("view-warning").textContent = state.view.warning;
  byId("view-warning").hidden = !state.view.warning;
  const lists = [...document.querySelectorAll("[data-findings-of]")];
  const current = lists.find((list) => list.dataset.findingsOf === outcome) ?? lists[0];
  for (const list of lists) list.hidden = list !== current;
  events.call("view");
}

/** Return the outcome, method, layer and period that the controls are set to. */
function controlValues() {
  const [outcome, method, layer] = ["outcome", "method", "layer"].map((id) => byId(id).value);
  return { outcome, method, layer, period: state.view.periods?.labels[byId("period").value] ?? "" };
}

/** Restore the view, the selected area and the zoom from the address. */
function readAddress() {
  const requested = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  showView(requested);
  selectArea(data.ids.includes(requested.area) ? data.ids.indexOf(requested.area) : null);
  const [k, x, y] = (requested.zoom ?? "").split("_").map(Number);
  if (shapes.length) zoomTo(...(k >= 1 && k <= 60 && Number.isFinite(x + y) ? [k, x, y] : [1, 0, 0]));
}

/** Store the view, the selected area and the zoom in the address. */
function writeAddress() {
  const { k, x, y } = zoomState();
  const zoom = k > 1 ? [k.toPrecision(5), Math.round(x), Math.round(y)].join("_") : "";
  const parameters = Object.entries({ ...controlValues(), area: data.ids[state.selected], zoom }).filter(
    ([, value]) => value,
  );
  history.replaceState(null, "", `#${new URLSearchParams(parameters)}`);
}

if (shapes.length) setUpMap();
setUpCharts();
setUpCard();
setUpTable();
setUpDownloads();
for (const id of ["outcome", "method", "layer"]) byId(id).addEventListener("change", () => showView(controlValues()));
// The slider would seem broken on a layer that is for the whole time, so it brings the estimates back.
byId("period").addEventListener("input", () =>
  showView({ ...controlValues(), ...(state.layer && variesByPeriod(state.layer) ? {} : { layer: "risk" }) }),
);
addEventListener("hashchange", readAddress);
readAddress();
let addressTimer = 0;
// Browsers limit how often the address may change, and a dragged slider would pass that.
events.on("view.address select.address zoom.address", () => {
  clearTimeout(addressTimer);
  addressTimer = setTimeout(writeAddress, 100);
});
