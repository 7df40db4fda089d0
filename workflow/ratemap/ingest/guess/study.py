"""Guessing a study's block of `areas`, and its block of `counts` or of `measurements`."""

import os
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from ratemap.errors import listing
from ratemap.ingest.guess import rows
from ratemap.ingest.guess.amounts import Choice, choose_cases, choose_denominator, choose_population, mark_lines
from ratemap.ingest.guess.columns import NumericColumns, columns_of, named, numbers_in
from ratemap.ingest.guess.ids import Key, candidate_ids, id_texts
from ratemap.ingest.guess.lines import ask, choices, indented, line, quoted
from ratemap.ingest.guess.measurements import find_value_columns, value_lines
from ratemap.ingest.guess.tables import Files, MatchedTable, StudyTables, find_tables, state_covered, tables_with_ids
from ratemap.io.crs import could_be_degrees, is_undefined
from ratemap.io.table import Table

_NAME = r"name|nome|nombre|nom|county|district|area|region"


class StudyGuess(NamedTuple):
    """The guessed lines of a study's inputs, and the facts that decide which analyses suit them."""

    lines: list[str]
    has_counts: bool
    has_outlines: bool
    has_time: bool


def _path_from(folder: Path, file: str) -> str:
    """Return the file's path as a config in `folder` gives it: relative, unless that climbs two or more levels."""
    relative = os.path.relpath(Path(file).resolve(), folder.resolve())
    return str(Path(file).resolve()) if relative.startswith("../../") else relative


def _areas_lines(areas: Table, key: Key, path: str) -> list[str]:
    """Return the config lines of the block `areas`: its path, ids, names, parts and coordinates."""
    lines = [line("path", path), line("id", key, "the column that matches the counts")]
    columns = columns_of(areas)
    names = [name for name in named(_NAME, columns) if numbers_in(areas, name) is None]
    if names := [name for name in names if len(areas.distinct(name)[1]) > 0.4 * len(areas.cells)]:
        alternatives = f"; or {listing(names[1:], 4)}" if names[1:] else ""
        lines.append(line("name", names[0], f"the areas' names{alternatives}"))
    if (count := len(id_texts(areas, key, []))) < max(len(ids) for _, ids in candidate_ids(areas)):
        question = f"{len(areas.cells):,} rows share {count:,} of these ids, and differ in another. Are they parts of "
        lines.append(ask("merge_parts", f"{question}one area (true)? If not, use ids that tell them apart"))
    elif count < len(areas.cells):
        lines.append(line("merge_parts", True, "some ids have several rows, which are taken as parts of one area"))
    bounds = None
    if isinstance(areas.cells, gpd.GeoDataFrame):
        bounds = areas.cells.total_bounds if is_undefined(areas.cells.crs) else None
    elif (x := named(r"lon\w*|lng|x|east\w*", columns)) and (y := named(r"lat\w*|y|north\w*", columns)):
        lines += [line("x", x[0], "longitude or easting"), line("y", y[0], "latitude or northing")]
        xy = areas.cells[[x[0], y[0]]].apply(pd.to_numeric, errors="coerce")
        bounds = np.concatenate([xy.min(), xy.max()])
    if bounds is not None and could_be_degrees(bounds):
        lines.append(line("crs", "EPSG:4326", "the file does not say what its coordinates are; they look like degrees"))
    elif bounds is not None:
        lines.append(ask("crs", "the file does not say what its coordinates are: an EPSG code, or m or km if planar"))
    return lines


def _source_lines(source: MatchedTable, folder: Path) -> list[str]:
    """Return the config lines that give a table's path, its sheet if it has one, and its column of ids."""
    sheet = [line("sheet", source.sheet)] if source.sheet else []
    id_line = line("id", source.match.table_key, "what matches the map")
    return [line("path", _path_from(folder, source.table.file)), *sheet, id_line]


def _row_keys(source: MatchedTable, ids: list[str], *chosen: Choice | None) -> tuple[rows.Keys, list[str], list[str]]:
    """Guess a table's key columns, and return them with the config lines for `where` and for unmatched rows."""
    amounts = source.amounts
    denominators = amounts.populations + amounts.trials + amounts.expected
    numeric = amounts.cases + denominators + amounts.derived + amounts.unnamed
    candidates = [name for name in columns_of(source.table) if name != source.id_column and name not in numeric]
    matched = rows.match_rows(source.table, source.id_column, ids, candidates)
    table = source.table.subset(matched.rows)
    known = [values[matched.rows] for choice in chosen if choice and (values := choice.values(amounts)) is not None]
    keys = rows.guess_keys(table, source.id_column, candidates, known)
    return keys, rows.where_lines(table, keys.unclear, matched.where), matched.lines


def _population_table_lines(source: MatchedTable, ids: list[str], strata: list[str], folder: Path) -> list[str]:
    """Return the config lines of a guessed `population_table` block, for a separate table of populations."""
    population = choose_population(source.amounts)
    keys, where, _ = _row_keys(source, ids, population)
    lines = [*_source_lines(source, folder), *population.lines, *where]
    if strata and not all(map(source.table.has, strata)):
        lines.append(ask("strata", f"its columns for {choices(strata)}, or else remove `strata` from the counts"))
    if summed := ([] if strata else keys.strata) + keys.time + keys.date + keys.outcome:
        lines.append(line("sum_over", summed, "people are added over these; years are matched to those of the counts"))
    return ["population_table:", *indented(lines)]


def _ask_for_population(amounts: NumericColumns, areas: Table, other_sheets: dict[str, str]) -> str:
    """Return a config line that asks for a `population_table`, and suggests where populations might be found."""
    offers = [f"sheet {quoted(sheet)} has {offer}" for sheet, offer in other_sheets.items()]
    if (on_map := NumericColumns.of(areas, [])).populations:
        offers.append(f"the file of areas has {on_map.offer(on_map.populations)}")
    if amounts.unnamed and not amounts.cases:
        offers.append("if one of its own columns has them, put `population` here instead")
    cure = "give {path: FILE, id: COLUMN, population: COLUMN}, or run init with --population"
    return ask("population_table", "; ".join([f"the table has no population: {cure}", *offers]))


def _row_lines(
    source: MatchedTable, ids: list[str], cases: Choice, denominator: Choice | None
) -> tuple[list[str], list[str]]:
    """Return the config lines that say how to read the rows of a table of counts, and the table's strata columns."""
    table, _, _, amounts = source
    keys, where, unmatched = _row_keys(source, ids, cases, denominator if cases.columns else None)
    if keys.is_line_list or not (amounts.cases or amounts.unnamed):
        question = "rows repeat, as if each were a case or a group of cases. Is that so (true)?"
        return [ask("line_list", f"{question} Then `where` can choose some"), *unmatched], []
    values = cases.values(amounts)
    running = []
    if values is not None:
        running = rows.running_lines(table.subset(amounts.of_areas), source.id_column, keys, values[amounts.of_areas])
    absence = [] if running else rows.absence_lines(table, source.id_column, ids, values)
    return [*rows.key_lines(keys), *running, *where, *unmatched, *absence], keys.strata


def _counts_lines(tables: StudyTables, populations: MatchedTable | None, ids: list[str], folder: Path) -> list[str]:
    """Return the config lines of a guessed `counts` block, including any `population_table`."""
    source = tables.counts
    table, _, _, amounts = source
    ids_repeat = len(table.distinct(source.id_column)[1]) < len(table.cells)
    cases = choose_cases(table, amounts, ids_repeat and not amounts.cases)
    others = [other for other in tables.sheets if other is not source and other.amounts.populations]
    other_sheets = {str(other.sheet): other.amounts.offer(other.amounts.populations) for other in others}
    denominator = choose_denominator(amounts, cases, other_sheets)
    if populations and denominator and not denominator.columns:
        denominator = None
    row_lines, strata = _row_lines(source, ids, cases, denominator) if tables.sheets else ([], [])
    # Trials belong to their own rows, which rules out a second table, and a population that counts once over dates.
    if not populations and not any(text.startswith(("date:", "line_list:")) for text in row_lines):
        denominator = choose_denominator(amounts, cases, other_sheets, may_be_trials=True)
    lines = [*cases.lines, *(denominator.lines if denominator else []), *mark_lines(table, amounts, cases)]
    if tables.sheets:
        lines = [*_source_lines(source, folder), *lines, *row_lines]
    if populations:
        lines += _population_table_lines(populations, ids, strata, folder)
    elif denominator is None:
        lines.append(_ask_for_population(amounts, tables.areas, other_sheets))
    elif table.wonder and table.wonder.shows_suppressed is False:
        lines.append("# This export leaves out suppressed rows. Rates are biased upward until you add their people:")
        lines.append("# population_table: {path: FILE, id: COLUMN, population: COLUMN}")
    return [*lines, line("per", 100 if any(text.startswith("trials:") for text in lines) else 100_000)]


def _measurement_lines(tables: StudyTables, ids: list[str], folder: Path) -> list[str]:
    """Return config lines for `measurements`, if the table has values with errors and lacks cases or denominators."""
    source = tables.counts
    amounts = source.amounts
    candidates = find_value_columns(amounts)
    if not candidates or (amounts.cases and (amounts.populations or amounts.expected or amounts.trials)):
        return []
    lines = value_lines(candidates, amounts)
    if not tables.sheets:
        return lines
    others = [name for name in columns_of(source.table) if name != source.id_column and name not in amounts.derived]
    matched = rows.match_rows(source.table, source.id_column, ids, others)
    table = source.table.subset(matched.rows)
    # Measurements cannot be added up, so the user must choose a value of every key.
    keys = rows.guess_keys(table, source.id_column, others, [])
    where = rows.where_lines(table, keys.strata + keys.time + keys.date + keys.outcome + keys.unclear, matched.where)
    return [*_source_lines(source, folder), *lines, *where, *matched.lines]


def guess_study(folder: Path, files: Files) -> StudyGuess:
    """Return the lines of YAML that describe a study's files, for a config that will be written in `folder`."""
    tables = find_tables(files)
    areas = tables.areas
    key = tables.counts.match.area_key
    ids = id_texts(areas, key, [])
    populations = None
    if files.population:
        sheets = tables_with_ids([(key, ids)], files.population, areas)
        populations = max(sheets, key=lambda sheet: bool(sheet.amounts.populations))
    area_lines = _areas_lines(areas, key, _path_from(folder, files.areas))
    measured = [] if populations else _measurement_lines(tables, ids, folder)
    if where := tables.where or (state_covered(areas, tables.counts, ids) if measured else {}):
        area_lines.append(line("where", where, "the part of the map that the table is for"))
    if files.sheet and not files.counts:
        area_lines.append(line("sheet", files.sheet))
    data_lines = measured or _counts_lines(tables, populations, ids, folder)
    return StudyGuess(
        lines=["areas:", *indented(area_lines), "measurements:" if measured else "counts:", *indented(data_lines)],
        has_counts=not measured,
        has_outlines=isinstance(areas.cells, gpd.GeoDataFrame) and areas.cells.geom_type.str.contains("Polygon").any(),
        has_time=any(text.strip().startswith(("time:", "date:")) for text in data_lines),
    )
