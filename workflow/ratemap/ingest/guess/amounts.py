"""Guessing the columns of cases and of their denominators."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.ingest.expected import LARGE_PROPORTION
from ratemap.ingest.guess.columns import CASES, NumericColumns, are_years, marks_in, named, numbered_series
from ratemap.ingest.guess.lines import ask, choices, line, quoted
from ratemap.ingest.table.shapes import column_labels
from ratemap.io.table import Table


class Choice(NamedTuple):
    """The columns that were chosen for a key, and the lines that say so."""

    columns: list[str]
    """This is empty if the key is left open."""
    lines: list[str]

    def values(self, amounts: NumericColumns) -> Floats | None:
        """Return each row's sum over the chosen columns, or None if there are none."""
        return np.sum([amounts.values[name] for name in self.columns], axis=0) if self.columns else None


def _chosen(key: str, columns: list[str], why: str) -> Choice:
    """Return a choice of columns, with the config line that sets `key` to them and gives `why` as the reason."""
    return Choice(columns, [line(key, columns if len(columns) > 1 else columns[0], why)])


def choose_cases(table: Table, amounts: NumericColumns, may_be_line_list: bool) -> Choice:
    """Choose the column of cases, or ask for it. If the table may be a line list, it need not have one."""
    # Of a table with a column for each year, one may be spelt "cases2021".
    if len(amounts.cases) == 1 or are_years(amounts.cases):
        return _chosen("cases", amounts.cases, "named as cases, and whole numbers")
    # An average of counts is offered, but it would understate their precision.
    averages = [name for name in named(CASES, amounts.derived) if not named(r"rates?|ratio|per|percent\w*|%", [name])]
    offered = amounts.cases or [*amounts.unnamed, *averages]
    if offered:
        note = "; a yearly mean must first be multiplied by its years" if set(offered) & set(averages) else ""
        question = f"which column counts the cases: {amounts.offer(offered)}{note}?"
        as_lines = " If each row is one case, remove this key and set `line_list: true`" if may_be_line_list else ""
        return Choice([], [ask("cases", question + as_lines)])
    if may_be_line_list and not amounts.derived:
        return Choice([], [])
    rates = f" Rates, percentages and their limits ({choices(amounts.derived, 4)}) cannot be used as cases."
    rates = rates if amounts.derived else ""
    also = "" if amounts.populations else ", and their population"
    raise InputError(
        f"{table.file}: found no column of counts.{rates} Get the numbers of cases{also} from the source; or for "
        "values with their standard errors or limits, write a block of `measurements`."
    )


def choose_denominator(
    amounts: NumericColumns, cases: Choice, other_sheets: Mapping[str, str], may_be_trials: bool = False
) -> Choice | None:
    """Choose the column of populations, trials or expected counts, or ask for it. Return None if none is named so.

    `other_sheets` describes the populations on each of a workbook's other sheets, which are offered as well.
    """
    key, columns = ("expected", amounts.expected) if amounts.expected else ("population", amounts.populations)
    if not columns and may_be_trials:
        key, columns = "trials", amounts.trials
    if not columns:
        return None
    counts = cases.values(amounts)
    denominator = np.sum([amounts.values[name] for name in columns], axis=0)
    is_clear = are_years(columns) and column_labels(columns) == column_labels(cases.columns)
    if len(columns) == 1:
        is_clear = key == "expected" or counts is None or (counts > denominator * len(cases.columns)).mean() <= 0.5
    if other_sheets or not is_clear:
        offers = "".join(
            f" Or replace this with a `population_table` of sheet {quoted(sheet)}: {offer}."
            for sheet, offer in other_sheets.items()
        )
        return Choice([], [ask(key, f"which column has the people at risk: {amounts.offer(columns)}?{offers}")])
    could_be_trials = may_be_trials and key == "population" and len(columns) == len(cases.columns)
    is_large = counts is not None and np.nansum(counts) >= LARGE_PROPORTION * np.nansum(denominator)
    if key == "trials" or (could_be_trials and is_large and not (counts > denominator).any()):
        reason = "the cases are a share of these; if one can be a case twice, write `population`"
        return _chosen("trials", columns, reason)
    return _chosen(key, columns, "named as expected cases" if amounts.expected else "named as people")


def choose_population(amounts: NumericColumns) -> Choice:
    """Choose the column of a table that the user gave as one of populations, or ask for it."""
    offered = amounts.trials + amounts.unnamed + amounts.cases or list(amounts.values)
    question = ask("population", f"which column has the people: {amounts.offer(offered)}?")
    return choose_denominator(amounts, Choice([], []), {}) or Choice([], [question])


def mark_lines(table: Table, amounts: NumericColumns, cases: Choice) -> list[str]:
    """Return the config lines that ask the user what the non-numeric marks among the cases, such as "-", mean."""
    columns = cases.columns or numbered_series(amounts.unnamed)
    texts = {text.lower() for column in columns for text in table.distinct(column)[1]}
    marks = marks_in(table, columns)
    lines = []
    if table.wonder is None and ("suppressed" in texts or "*" in marks):
        lines.append(ask("suppressed", "the least and greatest count that the source hides, such as [1, 9]"))
    if marks := [mark for mark in marks if "*" not in mark]:
        otherwise = "make this key `missing_as` or `suppressed_as`"
        lines.append(ask("zero_as", f"write [{choices(marks)}] if that means no cases; if not, {otherwise}"))
    return lines
