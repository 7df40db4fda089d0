"""What tells a table's rows apart, and what its absent and unmatched rows mean."""

import math
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.cli.guess.columns import DATE, STRATUM, TIME, is_named, named
from ratemap.cli.guess.lines import ask, choices, indented, line
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.table.keys import age_column, combine, is_function_of
from ratemap.ingest.table.running import look_like_running_totals
from ratemap.ingest.table.totals import find_totals
from ratemap.io.ages import parse_ages
from ratemap.io.ids import known_recodes, positions_of, states_of
from ratemap.io.record import Record
from ratemap.io.table import Table
from ratemap.io.tables.totals import totals_of_areas

_OUTCOME = r"cause|disease|outcome|site|diagnos\w*|cancer|condition"


class Keys(NamedTuple):
    strata: list[str]
    time: list[str]
    date: list[str]
    outcome: list[str]
    unclear: list[str]
    """Those whose rows may overlap, or be of different kinds."""
    repeats: bool
    """Whether the rows look like cases, or groups of them, and not like cells."""


def _splitting(table: Table, id_column: str, candidates: list[str]) -> tuple[list[str], bool]:
    """Columns that tell an area's rows apart: telling names first, then fewest values."""

    def order(name: str) -> tuple[bool, bool, int]:
        telling = is_named(f"{STRATUM}|{_OUTCOME}|{TIME}|{DATE}", name)
        return not telling, name.endswith(" Code"), len(table.distinct(name)[1])

    rows, keys, group = len(table.cells), list[str](), combine([table.distinct(id_column)[0]], len(table.cells))
    for name in sorted(candidates, key=order):
        if group.max() + 1 == rows:
            break
        if (finer := combine([group, table.distinct(name)[0]], rows)).max() > group.max():
            keys, group = [*keys, name], finer
    needed = [
        name
        for name in keys
        if not any(
            other != name and is_function_of(*(table.distinct(one)[0] for one in (name, other))) for other in keys
        )
    ]
    return [name for name in candidates if name in needed], bool(group.max() + 1 < rows)


def _overlaps(table: Table, column: str, others: list[str], amounts: list[Floats]) -> bool:
    """Whether it has a total that its other rows do not add up to, or age groups that overlap."""
    record = Record()
    totals = find_totals(table, [column], others, amounts[:1], amounts[1:], record) if amounts else None
    try:
        if age_column([column], None):
            parse_ages(table.only(totals.over == 0).distinct(column)[1] if totals else table.distinct(column)[1], "")
    except InputError:
        return True
    return any(note.level == "warning" for note in record.notes)


def keys_of(table: Table, id_column: str, candidates: list[str], amounts: list[Floats]) -> Keys:
    """`amounts` has the cases and then any people, as far as they are known."""
    keys, repeats = _splitting(table, id_column, candidates)
    # Rows by date and stratum that fill little of their grid are groups of cases.
    grid = math.prod(len(table.distinct(name)[1]) for name in [id_column, *keys])
    found = Keys(
        [], [], [], [], [], repeats or (bool(named(DATE, keys)) and len(keys) > 2 and len(table.cells) < 0.2 * grid)
    )
    for name in keys:
        spans = {len(text) for text in table.distinct(name)[1]}
        if is_named(STRATUM, name):
            others = [id_column, *(other for other in keys if other != name)]
            in_doubt = "" in table.distinct(name)[1] or _overlaps(table, name, others, amounts)
            role = found.unclear if in_doubt else found.strata
        elif is_named(DATE, name) and not found.date:
            role = found.date
        elif is_named(TIME, name):
            # Single years may stand beside pooled ones.
            role = found.unclear if 4 in spans and any("-" in text for text in table.distinct(name)[1]) else found.time
        else:
            role = found.outcome if is_named(_OUTCOME, name) and not found.outcome else found.unclear
        role.append(name)
    return found


def key_lines(keys: Keys) -> list[str]:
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
    """Whether dated counts seldom fall, in the order of the rows, which such tables keep."""
    if not keys.date:
        return []
    series = combine(
        [table.distinct(name)[0] for name in [id_column, *keys.strata, *keys.outcome, *keys.unclear]], len(cases)
    )
    order = np.argsort(series, kind="stable")
    steps = np.diff(cases[order])[np.diff(series[order]) == 0]
    looks_so = any(look_like_running_totals(sign * steps, len(table.distinct(keys.date[0])[1])) for sign in (1, -1))
    reason = "the counts hardly ever fall, so they look like running totals"
    return [line("cumulative", True, reason)] if looks_so else []


def where_lines(table: Table, keys: Keys, settled: dict[str, str]) -> list[str]:
    lines = [
        line(choices([column]), value, "the rows that are for the map's areas") for column, value in settled.items()
    ]
    for column in keys.unclear:
        values = choices(sorted(table.distinct(column)[1]))
        question = f"which rows, of {values}? If they do not overlap, use `sum_over` instead"
        lines.append(ask(choices([column]), question))
    return ["where:", *indented(lines)] if lines else []


class Matched(NamedTuple):
    rows: Bools
    where: dict[str, str]
    """A value that the rows for the map's areas have, and no others do."""
    lines: list[str]


def match_rows(table: Table, id_column: str, ids: list[str], candidates: list[str]) -> Matched:
    codes, texts = table.distinct(id_column)
    is_matched = positions_of(texts, ids) >= 0
    recodes = known_recodes([text for text, found in zip(texts, is_matched, strict=True) if not found], ids)
    rows = (is_matched | np.isin(texts, list(recodes)))[codes]
    lines = [line("recode", recodes, "US counties that were renamed or absorbed")] if recodes else []
    lost = ~rows & ~totals_of_areas(table, id_column)
    for column in candidates if len(np.unique(codes[lost])) > 1 else ():
        own, labels = table.distinct(column)
        if len(used := np.unique(own[rows])) == 1 and labels[used[0]] and used[0] not in own[~rows]:
            return Matched(rows, {column: labels[used[0]]}, lines)
    if lost.any():
        rest = sorted(texts[code] or "an empty id" for code in np.unique(codes[lost]))
        lines.append(line("drop_unmatched", True, f"leaves out {listing(rest)}, which the map lacks"))
    return Matched(rows, {}, lines)


def absence_lines(table: Table, id_column: str, ids: list[str], cases: Floats | None) -> list[str]:
    """A CDC WONDER export says for itself what absent areas had."""
    has_row = np.isin(np.arange(len(ids)), positions_of(table.distinct(id_column)[1], ids))
    if (state := states_of(ids)) is not None:
        has_row = has_row[np.isin(state, state[has_row])]
    if has_row.all() or table.wonder or (cases is not None and (cases == 0).any()):
        return []
    lacking = f"{counted((~has_row).sum(), 'area has', 'areas have')} no row"
    if cases is not None and (cases == 1).any():
        return [line("absent", "zero", f"{lacking}, and the table has counts of 1 but none of 0")]
    return [ask("absent", f"{lacking}: zero, missing, or suppressed (with its range, as in `suppressed: [1, 9]`)?")]
