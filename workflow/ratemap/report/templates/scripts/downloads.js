// Downloads of the table as CSV, and of the map as it is shown, with its title and legend.
import { drawKey, legendKeys } from "./map.js";
import { allAreas, byId, cellText, element, periodName, state, titleOf, valueAt, viewTitle } from "./study.js";
import { keyColumns } from "./table.js";

const WIDTH = 1000;
const MARGIN = 20;

/** Download a blob, under a file name made from the current view. */
function save(blob, extension) {
  const link = element("a");
  link.download = `${[state.view.outcome, state.view.method, state.layer?.key, periodName()]
    .join(" ")
    .trim()
    .replace(/[^\p{L}\p{N}]+/gu, "_")}.${extension}`;
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** Put an apostrophe before text that a spreadsheet would run as a formula. */
const escapeFormula = (text) => (/^'*(?![+-]\d+(\.\d+)?$)[=+\-@\t\r]/.test(text) ? `'${text}` : text);

function tableAsCsv() {
  const columns = [...keyColumns(), ...state.view.layers];
  const entry = (column, area) =>
    ["text", "class"].includes(column.form) ? escapeFormula(cellText(column, area)) : valueAt(column, area);
  const viewCells = [state.view.outcome, state.view.method].map(escapeFormula);
  const rows = allAreas.map((area) => [...columns.map((column) => entry(column, area)), ...viewCells]);
  const text = d3.csvFormatRows([[...columns.map(titleOf).map(escapeFormula), "Outcome", "Method"], ...rows]);
  // The byte order mark makes a spreadsheet read it as UTF-8.
  return new Blob(["\ufeff", text, "\n"], { type: "text/csv" });
}

const measuringContext = document.createElement("canvas").getContext("2d");

function widthOf(text, size, weight = 400) {
  measuringContext.font = `${weight} ${size}px sans-serif`;
  return measuringContext.measureText(text).width;
}

/** Add wrapped lines of text below `top`, and return the y at which they end. */
function addParagraph(svg, text, top, size, weight = 400) {
  const lines = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    if (lines.length && widthOf(`${lines.at(-1)} ${word}`, size, weight) <= WIDTH - 2 * MARGIN)
      lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  for (const [index, line] of lines.entries()) {
    svg
      .append("text")
      .attr("x", MARGIN)
      .attr("y", top + 1.3 * size * (index + 1))
      .attr("font-size", size)
      .attr("font-weight", weight)
      .text(line);
  }
  return top + 1.3 * size * lines.length;
}

function mapAsSvg() {
  const svg = d3.create("svg").attr("font-family", "sans-serif").attr("fill", "#1d1d1d");
  const background = svg.append("rect").attr("width", WIDTH).attr("fill", "#fff");
  let top = addParagraph(svg, document.title, 10, 22, 700);
  top = addParagraph(svg, `${viewTitle()}. ${state.layer?.help ?? ""}`, top + 2, 14) + 12;
  const map = byId("map").cloneNode(true);
  const frame = byId("map").viewBox.baseVal;
  const height = Math.min(800, ((WIDTH - 2 * MARGIN) * frame.height) / frame.width);
  for (const transient of map.querySelectorAll("#hovered, #selected, #search-hits, [display=none]")) transient.remove();
  d3.select(svg.node().appendChild(map))
    .attr("x", MARGIN)
    .attr("y", top)
    .attr("width", WIDTH - 2 * MARGIN)
    .attr("height", height);
  top += height + 14;
  let left = MARGIN;
  for (const key of legendKeys) {
    const width = widthOf(key.label, 14) + 40;
    if (left + width > WIDTH) {
      left = MARGIN;
      top += 24;
    }
    const group = svg.append("g").attr("transform", `translate(${left} ${top})`);
    drawKey(group, key);
    group.append("text").attr("x", 22).attr("y", 13).attr("font-size", 14).text(key.label);
    left += width;
  }
  const notes = [`Method: ${state.view.method}.`, state.view.warning, byId("privacy").textContent, "Made by ratemap."];
  top = Math.ceil(addParagraph(svg, notes.join(" "), top + 24, 12) + 14);
  background.attr("height", top);
  svg.attr("viewBox", [0, 0, WIDTH, top]).attr("width", WIDTH).attr("height", top);
  return new Blob([new XMLSerializer().serializeToString(svg.node())], { type: "image/svg+xml" });
}

async function mapAsPng() {
  const image = new Image();
  const canvas = element("canvas");
  image.src = URL.createObjectURL(mapAsSvg());
  await image.decode();
  [canvas.width, canvas.height] = [2 * image.width, 2 * image.height];
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  URL.revokeObjectURL(image.src);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

/** Connect the download buttons that the page has. */
export function setUpDownloads() {
  for (const [extension, make] of Object.entries({ csv: tableAsCsv, svg: mapAsSvg, png: mapAsPng })) {
    byId(`save-${extension}`)?.addEventListener("click", async () => save(await make(), extension));
  }
}
