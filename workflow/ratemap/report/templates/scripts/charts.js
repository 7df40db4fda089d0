// The small charts: every area's interval in rank order, one area among its neighbours, and its series.
import {
  allAreas,
  byId,
  cellText,
  colourOf,
  data,
  estimateOf,
  events,
  formatValue,
  hover,
  integerFormat,
  layerOf,
  nameOf,
  selectArea,
  shortName,
  state,
  titleOf,
} from "./study.js";

const MAX_NEIGHBOURS = 8;
const nonNull = (values) => values.filter((value) => value !== null);
const plainNumber = d3.format(",~g");

/** Empty a chart, size it to its container, and return its selection and width. */
function resetChart(id, height) {
  const svg = d3.select(`#${id}`);
  const width = Math.max(svg.node().parentNode.clientWidth, 280);
  svg.attr("viewBox", [0, 0, width, height]).selectChildren().remove();
  return [svg, width];
}

/**
 * Return a scale that covers the estimates and the reference values. Ratios go on a log scale. A very wide interval is
 * cut off, so that it does not flatten the rest.
 */
function scaleFor(layer, estimates, references, range) {
  const centres = nonNull([...estimates.map((point) => point.value), ...references]);
  const [low, high] = d3.extent(centres);
  const [lowest, highest] = d3.extent([
    ...centres,
    ...nonNull(estimates.flatMap((point) => [point.lower, point.upper])),
  ]);
  if (layer.centre === 1 && low > 0) {
    return d3.scaleLog([Math.max(lowest, low / 3) / 1.03, Math.min(highest, high * 3) * 1.03], range).clamp(true);
  }
  const margin = Math.max(high - low, 2 * Math.abs(high)) || 1;
  return d3
    .scaleLinear([Math.max(lowest, low - margin), Math.min(highest, high + margin)], range)
    .nice(5)
    .clamp(true);
}

function ticksOf(scale, count) {
  const [low, high] = scale.domain();
  if (!scale.base || high / low < 4) return d3.ticks(low, high, count);
  const steps = high / low > 100 ? [1] : [1, 2, 5];
  return d3
    .cross(d3.range(-6, 7), steps, (power, step) => Number(`${step}e${power}`))
    .filter((tick) => low <= tick && tick <= high);
}

function valueAxis(svg, scale, left, right) {
  const axis = d3
    .axisLeft(scale)
    .tickValues(ticksOf(scale, 5))
    .tickFormat(plainNumber)
    .tickSize(left - right);
  svg.append("g").attr("class", "axis").attr("transform", `translate(${left} 0)`).call(axis);
}

/** The rank chart's scales and each area's rank, or null while it is hidden. */
let rankChart = null;

/** Highlight the selected and hovered areas in the rank chart, and describe one of them in its caption. */
function markRanks() {
  if (!rankChart) return;
  const { x, y, ranks } = rankChart;
  for (const [kind, area] of [
    ["selected", state.selected],
    ["hovered", state.hovered],
  ]) {
    const mark = d3
      .select(`#ranks .${kind}`)
      .attr("data-area", ranks.has(area) ? data.ids[area] : null)
      .attr("d", null);
    if (!ranks.has(area)) continue;
    const { value, lower, upper } = estimateOf(area);
    mark.attr(
      "d",
      `M${x(ranks.get(area))} ${y(lower ?? value)}V${y(upper ?? value)}M${x(ranks.get(area)) - 5} ${y(value)}h10`,
    );
  }
  const area = [state.hovered, state.selected].find((candidate) => ranks.has(candidate));
  const describeArea = () =>
    `${nameOf(area)}: ${cellText(layerOf("risk"), area)}. Ranks are much less sure than they look.`;
  byId("ranks-now").textContent =
    area === undefined
      ? `All ${integerFormat.format(ranks.size)} areas, from the lowest to the highest.`
      : describeArea();
}

/** Draw every area's estimate and interval in increasing order (a caterpillar plot). */
function drawRanks() {
  const layer = layerOf("risk");
  const estimates = allAreas.map((area) => ({ area, ...estimateOf(area) })).filter((point) => point.value !== null);
  byId("ranks-figure").hidden = !estimates.length;
  rankChart = null;
  if (!estimates.length) return;
  estimates.sort((a, b) => a.value - b.value);
  const [svg, width] = resetChart("ranks", 200);
  const x = d3.scaleLinear([-0.5, estimates.length - 0.5], [52, width - 6]);
  const y = scaleFor(layer, estimates, [layer.centre], [192, 8]);
  valueAxis(svg, y, 48, width);
  const bars = estimates.map((point, rank) =>
    point.upper === null ? "" : `M${x(rank)} ${y(point.lower)}V${y(point.upper)}`,
  );
  svg.append("path").attr("class", "bars").attr("d", bars.join(""));
  if (layer.centre !== null)
    svg
      .append("path")
      .attr("class", "overall")
      .attr("d", `M48 ${y(layer.centre)}H${width}`);
  const dots = (subset) => subset.map(([point, rank]) => `M${x(rank)} ${y(point.value)}h0`).join("");
  const placed = estimates.map((point, rank) => [point, rank]);
  svg.append("path").attr("class", "dots rims").attr("d", dots(placed));
  for (const [colour, subset] of d3.group(placed, ([point]) => colourOf(layer, point.area))) {
    svg.append("path").attr("class", "dots").attr("stroke", colour).attr("d", dots(subset));
  }
  for (const kind of ["hovered", "selected"]) svg.append("path").attr("class", kind);
  const areaAt = (event) => estimates[Math.round(x.invert(d3.pointer(event)[0]))]?.area ?? null;
  svg.on("pointermove", (event) => hover(areaAt(event), event)).on("pointerleave", () => hover(null));
  svg.on("click", (event) => selectArea(areaAt(event)));
  byId("ranks-title").textContent = titleOf(layer) + (layerOf("upper") ? ", with 95% intervals." : ".");
  rankChart = { x, y, ranks: new Map(estimates.map((point, rank) => [point.area, rank])) };
  markRanks();
}

/** Draw an area's interval and then its neighbours', against a line at the whole study's value. */
export function drawNeighbours(area, overall) {
  const layer = layerOf("risk");
  const neighbours = data.neighbours[area]
    .map((neighbour) => ({ area: neighbour, ...estimateOf(neighbour) }))
    .filter((point) => point.value !== null);
  neighbours.sort((a, b) => b.value - a.value);
  const rows = [{ area, ...estimateOf(area) }, ...neighbours.slice(0, MAX_NEIGHBOURS)];
  const bottom = 16 * rows.length + 4;
  const [svg, width] = resetChart("neighbours", bottom + 20);
  const x = scaleFor(layer, rows, [overall], [118, width - 14]);
  const axis = d3.axisBottom(x).tickValues(ticksOf(x, 4)).tickFormat(plainNumber).tickSize(-bottom);
  svg.append("g").attr("class", "axis").attr("transform", `translate(0 ${bottom})`).call(axis);
  if (overall !== null)
    svg
      .append("path")
      .attr("class", "overall")
      .attr("d", `M${x(overall)} 0V${bottom}`);
  const row = svg
    .selectAll(".row")
    .data(rows)
    .join("g")
    .attr("class", (_, index) => (index ? "row" : "row focal"));
  row.attr("transform", (_, index) => `translate(0 ${16 * index + 10})`);
  row
    .append("text")
    .attr("y", 4)
    .text((point) => shortName(point.area).replace(/^(.{16}).{2,}$/su, "$1…"));
  row.append("path").attr("d", (point) => (point.upper === null ? null : `M${x(point.lower)} 0H${x(point.upper)}`));
  row
    .append("circle")
    .attr("cx", (point) => x(point.value))
    .attr("r", 3);
  const whichNeighbours =
    neighbours.length > MAX_NEIGHBOURS ? `the highest ${MAX_NEIGHBOURS} of its neighbours` : "its neighbours";
  const line =
    overall === null
      ? ""
      : ` Dashed: ${state.view.periods ? "the whole study" : layer.centre_label} (${formatValue(layer, overall)}).`;
  byId("neighbours-help").textContent =
    (neighbours.length ? `Beside ${whichNeighbours}.` : "It has no neighbour with an estimate.") + line;
}

/**
 * Draw an area's estimates over time with their band, and the whole study's. With a null area, draw only the latter.
 */
export function drawSeries(id, view, area) {
  const { labels, times, overall } = view.periods;
  const estimates = labels.map((_, period) =>
    area === null ? { value: null, lower: null, upper: null } : estimateOf(area, view, period),
  );
  const [svg, width] = resetChart(id, 140);
  const x = d3.scaleLinear(d3.extent(times), [56, width - 32]);
  const y = scaleFor({}, estimates, overall, [118, 8]);
  valueAxis(svg, y, 48, width - 24);
  let nextFreeX = Number.NEGATIVE_INFINITY;
  for (const [period, label] of labels.entries()) {
    const halfWidth = 3.3 * label.length + 6;
    if (x(times[period]) - halfWidth < nextFreeX) continue;
    svg.append("text").attr("x", x(times[period])).attr("y", 135).attr("text-anchor", "middle").text(label);
    nextFreeX = x(times[period]) + halfWidth;
  }
  const xOfPeriod = (_, period) => x(times[period]);
  const line = d3.line(xOfPeriod, y).defined((value) => value !== null);
  const band = d3
    .area(
      xOfPeriod,
      (point) => y(point.lower),
      (point) => y(point.upper),
    )
    .defined((point) => point.upper !== null);
  if (view === state.view)
    svg
      .append("path")
      .attr("class", "now")
      .attr("d", `M${x(times[state.period])} 8V118`);
  svg.append("path").attr("class", "band").attr("d", band(estimates));
  svg.append("path").attr("class", "overall").attr("d", line(overall));
  svg
    .append("path")
    .attr("class", "estimate")
    .attr("d", line(estimates.map((point) => point.value)));
  for (const [period, { value }] of estimates.entries()) {
    if (value !== null) svg.append("circle").attr("cx", x(times[period])).attr("cy", y(value)).attr("r", 2.5);
  }
}

function drawOverall() {
  const estimate = layerOf("risk");
  byId("overall-figure").hidden = !(state.view.periods && estimate);
  if (byId("overall-figure").hidden) return;
  byId("overall-title").textContent = `The whole study over time: ${estimate.title}.`;
  drawSeries("overall", state.view, null);
}

/** Make the charts follow the view, and the selected and hovered areas. */
export function setUpCharts() {
  const draw = () => {
    drawRanks();
    drawOverall();
  };
  events.on("view.charts", draw).on("select.charts hover.charts", markRanks);
  addEventListener("resize", draw);
}
