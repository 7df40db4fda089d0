"""Guessing what tells a table's rows apart, and what its absent and unmatched rows mean."""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.guess.columns import DATE, STRATUM, TIME, is_named, named
from ratemap.ingest.guess.lines import ask, choices, indented, line, quoted
from ratemap.ingest.table.keys import combine, is_function_of
from ratemap.ingest.table.running import look_like_running_totals
from ratemap.ingest.table.strata import find_age_column
from ratemap.ingest.table.totals import find_totals
from ratemap.io.ages import parse_ages
from ratemap.io.ids import known_recodes, positions_of, states_of
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.totals import area_total_rows

_OUTCOME = r"cause|disease|outcome|site|diagnos\w*|cancer|condition"


class Keys(NamedTuple):
    """The columns that tell an area's rows apart, by the role that each seems to have."""

    strata: list[str]
    time: list[str]
    date: list[str]
    outcome: list[str]
    unclear: list[str]
    """The columns whose rows may overlap, or be of different kinds."""
    is_line_list: bool
    """Whether the rows look like cases, or groups of them, and not like cells."""


def _distinguishing_columns(table: Table, id_column: str, candidates: list[str]) -> tuple[list[str], bool]:
    """Return a small set of columns that tell an area's rows apart, and whether some rows still repeat.

    Columns that are named like keys are tried first, and among equals those with the fewest values.
    """

    def priority(name: str) -> tuple[bool, bool, int]:
        """Return a sort key that prefers columns named like keys, then those that are not codes, then fewer levels."""
        named_as_key = is_named(f"{STRATUM}|{_OUTCOME}|{TIME}|{DATE}", name)
        return not named_as_key, name.endswith(" Code"), len(table.distinct(name)[1])

    row_count = len(table.cells)
    group = combine([table.distinct(id_column)[0]], row_count)
    codes = {}
    for name in sorted(candidates, key=priority):
        if group.max() + 1 == row_count:
            break
        finer = combine([group, table.distinct(name)[0]], row_count)
        if finer.max() > group.max():
            codes[name] = table.distinct(name)[0]
            group = finer
    redundant = {name for name, other in permutations(codes, 2) if is_function_of(codes[name], codes[other])}
    return [name for name in candidates if name in codes and name not in redundant], bool(group.max() + 1 < row_count)


def _overlaps(table: Table, column: str, other_keys: list[str], amounts: list[Floats]) -> bool:
    """Return whether a column has a total that its other rows do not add up to, or age groups that overlap."""
    record = Record()
    if amounts:
        table = table.subset(find_totals(table, [column], other_keys, amounts[:1], amounts[1:], record).over == 0)
    try:
        if find_age_column([column]) is not None:
            parse_ages(table.distinct(column)[1], "")
    except InputError:
        return True
    return any(note.level == "warning" for note in record.notes)


def guess_keys(table: Table, id_column: str, candidates: list[str], amounts: list[Floats]) -> Keys:
    """Return the role of each key column. `amounts` has the cases and then the populations, if they are known."""
    columns, repeats = _distinguishing_columns(table, id_column, candidates)
    # Rows by date and stratum that fill little of their grid are groups of cases.
    grid_size = math.prod(len(table.distinct(name)[1]) for name in [id_column, *columns])
    is_sparse = bool(named(DATE, columns)) and len(columns) > 2 and len(table.cells) < 0.2 * grid_size
    keys = Keys([], [], [], [], [], is_line_list=repeats or is_sparse)
    for name in columns:
        texts = table.distinct(name)[1]
        if is_named(STRATUM, name):
            other_keys = [id_column, *(other for other in columns if other != name)]
            role = keys.unclear if "" in texts or _overlaps(table, name, other_keys, amounts) else keys.strata
        elif is_named(DATE, name) and not keys.date:
            role = keys.date
        elif is_named(TIME, name):
            # Single years may stand beside pooled ones.
            role = keys.unclear if 4 in map(len, texts) and any("-" in text for text in texts) else keys.time
        else:
            role = keys.outcome if is_named(_OUTCOME, name) and not keys.outcome else keys.unclear
        role.append(name)
    return keys


def key_lines(keys: Keys) -> list[str]:
    """Return the config lines that name the key columns, such as strata and time, whose role is clear."""
    time = [] if keys.date else keys.time[-1:]
    guesses = [
        ("strata", keys.strata, "expected counts allow for these"),
        ("time", "".join(time), "cases and person-years are added over these periods; `where` can choose some"),
        ("sum_over", [name for name in keys.time if name not in time], "cases and people are added over these"),
        ("date", "".join(keys.date), "cases are added over dates, and people count once"),
        ("outcome", "".join(keys.outcome), "each value gets its own maps"),
    ]
    return [line(*guess) for guess in guesses if guess[1]]


def running_lines(table: Table, id_column: str, keys: Keys, cases: Floats) -> list[str]:
    """Return a line for `cumulative` if dated counts seldom fall, in the order of the rows or in its reverse."""
    if not keys.date:
        return []
    columns = [id_column, *keys.strata, *keys.outcome, *keys.unclear]
    series = combine([table.distinct(name)[0] for name in columns], len(cases))
    order = np.argsort(series, kind="stable")
    steps = np.diff(cases[order])[np.diff(series[order]) == 0]
    cumulative = any(look_like_running_totals(sign * steps, len(table.distinct(keys.date[0])[1])) for sign in (1, -1))
    reason = "the counts hardly ever fall, so they look like running totals"
    return [line("cumulative", True, reason)] if cumulative else []


def where_lines(table: Table, unclear: list[str], settled: dict[str, str]) -> list[str]:
    """Return a block of `where` with the `settled` values, and with a question about each `unclear` column."""
    lines = [line(quoted(column), value, "the rows that are for the map's areas") for column, value in settled.items()]
    for column in unclear:
        values = choices(sorted(table.distinct(column)[1]))
        question = f"which rows, of {values}? If they do not overlap, use `sum_over` instead"
        lines.append(ask(quoted(column), question))
    return ["where:", *indented(lines)] if lines else []


class Matched(NamedTuple):
    """The rows of a table that match an area, and the lines that deal with the others."""

    rows: Bools
    where: dict[str, str]
    """A value that the rows for the map's areas have, and no others do."""
    lines: list[str]


def match_rows(table: Table, id_column: str, ids: list[str], candidates: list[str]) -> Matched:
    """Match the rows to the areas. The others are recoded, left out by one of the `candidates` columns, or dropped."""
    codes, texts = table.distinct(id_column)
    is_matched = positions_of(texts, ids) >= 0
    recodes = known_recodes([text for text, matches in zip(texts, is_matched, strict=True) if not matches], ids)
    rows = (is_matched | np.isin(texts, list(recodes)))[codes]
    lines = [line("recode", recodes, "US counties that were renamed or absorbed")] if recodes else []
    unmatched = ~rows & ~area_total_rows(table, id_column)
    for column in candidates if len(np.unique(codes[unmatched])) > 1 else ():
        level, labels = table.distinct(column)
        if len(used := np.unique(level[rows])) == 1 and labels[used[0]] and used[0] not in level[~rows]:
            return Matched(rows, {column: labels[used[0]]}, lines)
    if unmatched.any():
        rest = sorted(texts[code] or "an empty id" for code in np.unique(codes[unmatched]))
        lines.append(line("drop_unmatched", True, f"leaves out {listing(rest)}, which the map lacks"))
    return Matched(rows, {}, lines)


def absence_lines(table: Table, id_column: str, ids: list[str], cases: Floats | None) -> list[str]:
    """Return a line for `absent` if some areas have no row, unless the table has zeros or is a CDC WONDER export."""
    has_row = np.isin(np.arange(len(ids)), positions_of(table.distinct(id_column)[1], ids))
    if (state := states_of(ids)) is not None:
        has_row = has_row[np.isin(state, state[has_row])]
    if has_row.all() or table.wonder or (cases is not None and (cases == 0).any()):
        return []
    lacking = f"{pluralise((~has_row).sum(), 'area has', 'areas have')} no row"
    if cases is not None and (cases == 1).any():
        return [line("absent", "zero", f"{lacking}, and the table has counts of 1 but none of 0")]
    return [ask("absent", f"{lacking}: zero, missing, or suppressed (with its range, as in `suppressed: [1, 9]`)?")]
