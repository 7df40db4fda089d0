"""The lines for the cases and their people."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.cli.guess.columns import CASES, Amounts, are_years, by_period, marks_in, named
from ratemap.cli.guess.lines import ask, choices, line
from ratemap.errors import InputError
from ratemap.ingest.expected import LARGE_SHARE
from ratemap.ingest.table.shapes import labels_of
from ratemap.io.table import Table


class Choice(NamedTuple):
    columns: list[str]
    """Empty if the key is left open."""
    lines: list[str]

    def values(self, amounts: Amounts) -> Floats | None:
        return np.sum([amounts.values[name] for name in self.columns], axis=0) if self.columns else None


def _chosen(key: str, columns: list[str], why: str) -> Choice:
    return Choice(columns, [line(key, columns if len(columns) > 1 else columns[0], why)])


def choose_cases(table: Table, amounts: Amounts, may_be_lines: bool) -> Choice:
    # Of a table with a column for each year, one may be spelt "cases2021".
    if len(amounts.cases) == 1 or are_years(amounts.cases):
        return _chosen("cases", amounts.cases, "named as cases, and whole numbers")
    # An average of counts is offered, but it would understate their precision.
    averages = [name for name in named(CASES, amounts.derived) if not named(r"rates?|ratio|per|percent\w*|%", [name])]
    offered = amounts.cases or [*amounts.unnamed, *averages]
    if offered:
        note = "; a yearly mean must first be multiplied by its years" if set(offered) & set(averages) else ""
        question = f"which column counts the cases: {amounts.offer(offered)}{note}?"
        as_lines = " If each row is one case, remove this key and set `line_list: true`" if may_be_lines else ""
        return Choice([], [ask("cases", question + as_lines)])
    if may_be_lines and not amounts.derived:
        return Choice([], [])
    rates = (
        f" Rates, percentages and their limits ({choices(amounts.derived, 4)}) cannot be used as cases."
        if amounts.derived
        else ""
    )
    people = "" if amounts.people else ", and their population"
    raise InputError(
        f"{table.file}: found no column of counts.{rates} Get the numbers of cases{people} from the source; or for "
        "values with their standard errors or limits, write a block of `measurements`."
    )


def choose_people(
    amounts: Amounts, cases: Choice, elsewhere: Mapping[str, str], may_be_share: bool = False
) -> Choice | None:
    """None if no column is named as people. `elsewhere` offers those of a workbook's other sheets."""
    key, columns = ("expected", amounts.expected) if amounts.expected else ("population", amounts.people)
    if not columns and amounts.trials and may_be_share:
        key, columns = "trials", amounts.trials
    if not columns:
        return None
    paired = are_years(columns) and len(cases.columns) > 1 and labels_of(columns) == labels_of(cases.columns)
    counted = cases.values(amounts)
    too_few = (
        key != "expected"
        and counted is not None
        and len(columns) == 1
        and (counted > amounts.values[columns[0]] * len(cases.columns)).mean() > 0.5
    )
    if (len(columns) == 1 or paired) and not elsewhere and not too_few:
        people = np.sum([amounts.values[name] for name in columns], axis=0)
        is_share = (
            may_be_share
            and counted is not None
            and np.nansum(counted) >= LARGE_SHARE * np.nansum(people)
            and not (counted > people).any()
        )
        if key == "trials" or (key == "population" and is_share and len(columns) == len(cases.columns)):
            return _chosen(
                "trials", columns, "the cases are a share of these; if one can be a case twice, write `population`"
            )
        return _chosen(key, columns, "named as expected cases" if amounts.expected else "named as people")
    others = "".join(
        f" Or replace this with a `population_table` of sheet {choices([sheet])}: {offer}."
        for sheet, offer in elsewhere.items()
    )
    return Choice([], [ask(key, f"which column has the people at risk: {amounts.offer(columns)}?{others}")])


def choose_second(amounts: Amounts) -> Choice:
    """For a table that the user gave as one of populations."""
    offered = amounts.people or amounts.trials + amounts.unnamed + amounts.cases
    return choose_people(amounts, Choice([], []), {}) or Choice(
        [], [ask("population", f"which column has the people: {amounts.offer(offered or list(amounts.values))}?")]
    )


def mark_lines(table: Table, amounts: Amounts, cases: Choice) -> list[str]:
    columns = cases.columns or by_period(amounts.unnamed)
    texts = {text.lower() for column in columns for text in table.distinct(column)[1]}
    lines, marks = [], marks_in(table, columns)
    if table.wonder is None and ("suppressed" in texts or "*" in marks):
        lines.append(ask("suppressed", "the least and greatest count that the source hides, such as [1, 9]"))
    if marks := [mark for mark in marks if "*" not in mark]:
        question = (
            f"write [{choices(marks)}] if that means no cases; if not, make this key `missing_as` or `suppressed_as`"
        )
        lines.append(ask("zero_as", question))
    return lines
