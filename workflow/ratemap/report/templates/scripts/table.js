// The table of areas, and the search.
import { outlineMatches, shapes, zoomToArea } from "./map.js";
import {
  allAreas,
  byId,
  cellText,
  data,
  element,
  events,
  hover,
  integerFormat,
  selectArea,
  state,
  titleOf,
  valueAt,
} from "./study.js";

const PAGE_ROWS = 12;
/** Return text without accents, punctuation or case, for searching. */
const foldText = (text) =>
  text
    .normalize("NFD")
    .replace(/[\p{M}.,'’]/gu, "")
    .toLowerCase();
const searchable = data.ids.map((id, area) => foldText(`${data.names[area]} ${id}`));
const inTextOrder = new Intl.Collator("en", { numeric: true }).compare;
const table = { sort: null, descending: true, page: 0, rows: [] };

/** Return the columns that identify an area: its name, if the study has names, and its id. */
export function keyColumns() {
  const id = { key: "id", title: "Id", form: "text", values: data.ids };
  return data.names.some(Boolean) ? [{ key: "name", title: "Area", form: "text", values: data.names }, id] : [id];
}

const columns = () => [
  ...keyColumns(),
  ...state.view.layers.filter((layer) => !layer.optional || layer === state.layer || !shapes.length),
];
const isNumber = (column) => column.form !== "text" && column.form !== "class";
const sortedColumn = () => columns().find((column) => column.key === table.sort) ?? state.layer ?? columns()[0];
// Until a heading is chosen, the table follows the map, with its most notable areas first.
const isDescending = () => (sortedColumn().key === table.sort ? table.descending : isNumber(sortedColumn()));

/** Return what was typed, without any last words that match nothing, as in "Cook County, IL". */
function searchText() {
  const words = foldText(byId("search").value.trim()).split(/\s+/);
  while (words.length > 1 && !searchable.some((text) => text.includes(words.join(" ")))) words.pop();
  return words.join(" ");
}

function markRows() {
  for (const row of byId("areas").tBodies[0].rows) {
    row.classList.toggle("hovered", Number(row.dataset.area) === state.hovered);
    row.classList.toggle("selected", Number(row.dataset.area) === state.selected);
  }
}

function rowOf(area, visibleColumns) {
  const row = element("tr");
  const button = element("button", cellText(visibleColumns[0], area) || data.ids[area]);
  row.dataset.area = area;
  row.append(
    element("th"),
    ...visibleColumns.slice(1).map((column) => element("td", cellText(column, area), isNumber(column) ? "number" : "")),
  );
  row.firstChild.scope = "row";
  row.firstChild.append(button);
  button.addEventListener("click", () => {
    selectAndZoom(area);
    byId("card").focus();
  });
  for (const name of ["pointerenter", "focusin"]) row.addEventListener(name, () => hover(area));
  for (const name of ["pointerleave", "focusout"]) row.addEventListener(name, () => hover(null));
  return row;
}

function showPage(page) {
  const first = page * PAGE_ROWS;
  const visibleColumns = columns();
  const areas = table.rows.slice(first, first + PAGE_ROWS);
  table.page = page;
  byId("areas").tBodies[0].replaceChildren(...areas.map((area) => rowOf(area, visibleColumns)));
  const [from, to, all] = [first + 1, first + areas.length, table.rows.length].map(integerFormat.format);
  byId("page-status").textContent = areas.length ? `Areas ${from} to ${to} of ${all}` : "No area matches.";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= table.rows.length;
  markRows();
}

/** Turn to the page that has the selected area, and highlight its row. */
function showSelected() {
  const index = table.rows.indexOf(state.selected);
  if (index >= 0 && Math.floor(index / PAGE_ROWS) !== table.page) showPage(Math.floor(index / PAGE_ROWS));
  markRows();
}

/** Keep the areas that match the search, sort them with missing values last, and show the first page. */
function filterAndSort() {
  const column = sortedColumn();
  const sign = isDescending() ? -1 : 1;
  const text = searchText();
  const values = allAreas.map((area) => valueAt(column, area));
  table.rows = allAreas.filter((area) => searchable[area].includes(text));
  table.rows.sort((a, b) => {
    if (values[a] === null || values[b] === null) return (values[a] === null) - (values[b] === null);
    return sign * (column.form === "text" ? inTextOrder(values[a], values[b]) : values[a] - values[b]);
  });
  for (const heading of byId("areas").tHead.rows[0].cells) {
    heading.setAttribute(
      "aria-sort",
      heading.dataset.key === column.key ? ["ascending", "descending"][Number(sign < 0)] : "none",
    );
  }
  outlineMatches(text ? table.rows : []);
  showPage(0);
}

function drawTable() {
  const row = element("tr");
  for (const column of columns()) {
    const heading = element("th", undefined, isNumber(column) ? "number" : "");
    const button = element("button", titleOf(column));
    heading.scope = "col";
    heading.dataset.key = column.key;
    button.addEventListener("click", () => {
      table.descending = sortedColumn().key === column.key ? !isDescending() : isNumber(column);
      table.sort = column.key;
      filterAndSort();
    });
    heading.append(button);
    row.append(heading);
  }
  byId("areas").tHead.replaceChildren(row);
  byId("table-title").textContent = `${state.view.outcome}, by ${state.view.method}`;
  filterAndSort();
  showSelected();
}

function selectAndZoom(area) {
  selectArea(area);
  zoomToArea(area);
}

function search() {
  filterAndSort();
  const suggestions = searchText() && table.rows.length > 1 ? table.rows.slice(0, 6) : [];
  byId("matches").replaceChildren(
    ...suggestions.map((area) => {
      const button = element("button", `${data.names[area]} ${data.ids[area]}`.trim());
      button.addEventListener("click", () => selectAndZoom(area));
      return button;
    }),
  );
  if (searchText() && !table.rows.length) byId("matches").textContent = "No area matches.";
  if (searchText() && table.rows.length === 1) selectAndZoom(table.rows[0]);
}

/** Make the table follow the view and the selection, and connect the search and the paging. */
export function setUpTable() {
  events.on("view.table", drawTable).on("select.table", showSelected).on("hover.table", markRows);
  byId("search").addEventListener("input", search);
  byId("search").addEventListener("keydown", (event) => {
    const exactMatch = table.rows.find((area) => foldText(data.names[area]) === searchText());
    if (event.key === "Enter" && searchText() && table.rows.length) selectAndZoom(exactMatch ?? table.rows[0]);
  });
  byId("previous").addEventListener("click", () => showPage(table.page - 1));
  byId("next").addEventListener("click", () => showPage(table.page + 1));
}
