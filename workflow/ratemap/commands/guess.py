"""A config for a user's own files, with what had to be guessed marked."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from ratemap.errors import InputError, listing
from ratemap.io.counts.keys import age_column
from ratemap.io.crs import could_be_degrees, is_undefined
from ratemap.io.ids import known_recodes, positions_of
from ratemap.io.numbers import Marks, read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table, fold
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import without_totals

_ID = r"fips|geoid|geo.id|code|^id$|.id$"
_NAME = r"^name$|name|county|district|area|region"
_CASES = r"cases|deaths|observed|^obs|count(s|$)|events|injur|^sids?|admissions"
_PEOPLE = r"popul|^pop|person.?years|people|births|^bir|at.risk|denom"
_EXPECTED = r"expected|^exp$|^e$"
_DERIVED = r"rate|ratio|percent|interval|error|density"
_TIME = r"year|month|week|period"
_ROWS_TO_MATCH = 5000
_OPTIONAL = (
    "    # audit: {replicates: 1000}       # which hot spots do these methods make by themselves?",
    "    # publish: {suppress_below: 10}   # a copy of the results without small counts",
)


def _line(depth: int, key: str, value: Any, guess: str = "") -> str:
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]{5,}", value)
    text = value if plain else json.dumps(value, ensure_ascii=False)
    return f"{'  ' * depth}{key}: {text}" + (f"  # GUESS: {guess}" if guess else "")


def _like(pattern: str, columns: Iterable[str]) -> list[str]:
    """The columns whose names fit, those that fit an earlier alternative first."""
    columns = list(columns)
    parts = re.split(r"\|(?![^(]*\))", pattern)
    return list(dict.fromkeys(name for part in parts for name in columns if re.search(part, fold(name))))


def _choose(options: list[str], what: str) -> str:
    return what + (f"; or {listing(options[1:], 4)}" if options[1:] else "")


def _columns(table: Table) -> list[str]:
    shape = table.cells.geometry.name if isinstance(table.cells, gpd.GeoDataFrame) else None
    names = table.cells.columns
    return [name for name in names[~names.duplicated(keep=False)] if name != shape]


def _is_numeric(table: Table, column: str) -> bool:
    try:
        source = TableSource(path=table.file, decimal=None)
        return bool(np.isfinite(read_numbers(table, column, source, Record(), marks=Marks(stars=True)).values).any())
    except InputError as error:
        return "decimal mark" in str(error)


def _id_columns(areas: Table, counts: Table) -> tuple[str, str]:
    """The pair of columns that matches the most areas; between equals, one named like an id."""

    def named_first(table: Table) -> list[str]:
        return list(dict.fromkeys([*_like(_ID, _columns(table)), *_columns(table)]))

    best, found = 0, None
    values = {name: counts.distinct(name)[1][:_ROWS_TO_MATCH] for name in named_first(counts)}
    for own in named_first(areas):
        ids = areas.distinct(own)[1]
        if len(ids) < 0.8 * len(areas.cells) or "" in ids or (areas.cells[own].dtype.kind == "f" and "." in ids[0]):
            continue
        for other, texts in values.items() if counts is not areas else [(own, ids)]:
            matched = len(set(positions_of(texts, ids)) - {-1})
            if matched > 1.02 * best and matched >= 0.5 * min(len(texts), len(ids)):
                best, found = matched, (own, other)
        if best >= 0.98 * min(len(areas.cells), _ROWS_TO_MATCH):
            break
    if found is None:
        raise InputError(
            f"{counts.file}: none of its columns ({listing(_columns(counts))}) holds the ids of {areas.file} "
            f"({listing(_columns(areas))}). Check that the two files are for the same areas."
        )
    return found


def _areas_block(areas: Table, id_column: str, path: str) -> tuple[list[str], bool]:
    """The block's lines, and whether the areas have outlines."""
    lines = ["    areas:", _line(3, "path", path), _line(3, "id", id_column, "the column that matches the counts")]
    if names := [name for name in _like(_NAME, _columns(areas)) if not _is_numeric(areas, name)]:
        lines.append(_line(3, "name", names[0], _choose(names, "the areas' names")))
    bounds, has_outlines = None, False
    if isinstance(areas.cells, gpd.GeoDataFrame):
        bounds = areas.cells.total_bounds if is_undefined(areas.cells.crs) else None
        has_outlines = bool(areas.cells.geom_type.str.contains("Polygon").any())
    elif (x := _like(r"^lon|^lng|^x$|east", _columns(areas))) and (y := _like(r"^lat|^y$|north", _columns(areas))):
        lines += [_line(3, "x", x[0], "longitude or easting"), _line(3, "y", y[0], "latitude or northing")]
        xy = areas.cells[[x[0], y[0]]].apply(pd.to_numeric, errors="coerce")
        bounds = np.concatenate([xy.min(), xy.max()])
    if bounds is not None:
        crs, why = ("EPSG:4326", "they look like degrees") if could_be_degrees(bounds) else ("m", "or km, or a code")
        lines.append(_line(3, "crs", crs, f"the file does not say what its coordinates are; {why}"))
    return lines, has_outlines


def _value_lines(counts: Table, columns: list[str]) -> tuple[list[str], list[str]]:
    """The lines for cases and their denominator, and the columns that hold amounts."""
    numeric = [name for name in columns if _is_numeric(counts, name)]
    amounts = [name for name in numeric if not re.search(f"{_DERIVED}|{_TIME}$", fold(name)) or _like(_PEOPLE, [name])]
    expected, people = _like(_EXPECTED, amounts), _like(_PEOPLE, amounts)
    cases = _like(_CASES, [name for name in amounts if name not in expected + people])
    if not cases or not expected + people:
        # With no telling names, the people are the largest column and the cases the smallest.
        left = [name for name in amounts if name not in cases + expected + people and not _like(_ID, [name])]
        left.sort(key=lambda name: pd.to_numeric(counts.cells[name], errors="coerce").mean())
        people = people if expected + people else left[:0:-1] if not cases else left[::-1]
        cases = cases or [name for name in left if name not in people[:1]]
    if not cases or not expected + people:
        raise InputError(
            f"{counts.file}: found no pair of columns for cases and population among {listing(columns, 20)}. "
            "Write the config by hand (docs/your-data.md); populations may come from a `population_table`."
        )
    key, choices = ("expected", expected) if expected else ("population", people)
    lines = [
        _line(3, "cases", cases[0], _choose(cases, "the cases")),
        _line(3, key, choices[0], _choose(choices, "expected cases" if expected else "people at risk")),
    ]
    if counts.wonder is None and any(fold(cell) in ("suppressed", "*") for cell in counts.distinct(cases[0])[1]):
        lines.append(_line(3, "suppressed", [1, 9], "the range that the source hides"))
    return lines, [*cases, *expected, *people, *_like(_DERIVED, columns)]


def _key_lines(counts: Table, id_column: str, candidates: list[str]) -> list[str]:
    """Columns that tell an area's rows apart, fewest values first."""
    keys = [id_column]
    for name in sorted(candidates, key=lambda name: (name.endswith(" Code"), counts.cells[name].nunique())):
        if not (repeats := counts.cells.duplicated(keys).sum()):
            break
        if counts.cells.duplicated([*keys, name]).sum() < repeats:
            keys.append(name)
    keys = [name for name in candidates if name in keys]
    dates = _like(r"date|^day$", keys)[:1]
    outcome = _like(r"cause|disease|outcome|^site|diagnos|cancer", keys)[:1]
    age = age_column(keys, None)
    summed = [name for name in _like(_TIME, keys) if name not in (*dates, age)]
    strata = [name for name in keys if name not in dates + outcome + summed]
    guesses = [
        ("strata", strata, "expected counts allow for these"),
        ("sum_over", summed, "cases and people are added over these"),
        ("date", "".join(dates), "cases are added over dates, and people count once"),
        ("outcome", "".join(outcome), "each value gets its own maps"),
    ]
    return [_line(3, *guess) for guess in guesses if guess[1]]


def _unmatched_lines(areas: Table, counts: Table, own: str, other: str) -> list[str]:
    ids, texts = areas.distinct(own)[1], counts.distinct(other)[1]
    unmatched = sorted(text for text, position in zip(texts, positions_of(texts, ids), strict=True) if position < 0)
    recodes, lines = known_recodes(unmatched, ids), []
    if recodes:
        lines.append(_line(3, "recode", recodes, "US counties that were renamed or absorbed"))
    if rest := [text for text in unmatched if text not in recodes]:
        lines.append(_line(3, "drop_unmatched", True, f"leaves out {listing(rest)}, which the map lacks"))
    return lines


def guess_config(folder: Path, areas_file: str, counts_file: str | None) -> str:
    """The text of a config in `folder`."""

    def from_folder(file: str) -> str:
        relative = os.path.relpath(Path(file).resolve(), folder.resolve())
        return str(Path(file).resolve()) if relative.startswith("../../") else relative

    areas = read_table(TableSource(path=areas_file), Record())
    counts = read_table(TableSource(path=counts_file), Record()) if counts_file else areas
    own, other = _id_columns(areas, counts)
    name = re.sub(r"\W+", "_", Path(counts_file or areas_file).name.split(".")[0]).strip("_")[:60] or "study"
    area_lines, has_outlines = _areas_block(areas, own, from_folder(areas_file))
    lines = ["# Check each line marked GUESS, then run `ratemap check` and `ratemap run`.", "seed: 1", "studies:"]
    lines += [f"  {json.dumps(name, ensure_ascii=False)}:", *area_lines, "    counts:"]
    columns = [column for column in _columns(counts) if column != other]
    if counts_file:
        counts = without_totals(counts, other, [], Record())
        lines += [_line(3, "path", from_folder(counts_file)), _line(3, "id", other, "the column that matches the map")]
    value_lines, amounts = _value_lines(counts, columns)
    lines += value_lines
    if counts_file:
        lines += _key_lines(counts, other, [column for column in columns if column not in amounts])
        lines += _unmatched_lines(areas, counts, own, other)
    if counts.wonder and counts.wonder.shows_suppressed is False:
        lines.append(
            "      # This export leaves out suppressed rows. Rates are biased upward until you add their people:"
        )
        lines.append("      # population_table: {path: FILE, id: COLUMN, population: COLUMN, years: 1}")
    methods = "raw, eb, bym2" if has_outlines else "raw, eb"
    return "\n".join([*lines, "      per: 100000", "    rates:", f"      methods: [{methods}]", *_OPTIONAL, ""])
