"""Pooling cells into areas, with expected counts by indirect standardisation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.cell_rates import fit_cell_rates
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import CELL_COLUMNS
from ratemap.io.record import Record

# Fractions that add up to a whole number on paper should do so here.
_DECIMALS = 9
# When the cases are this proportion of the population, the Poisson variance exceeds the binomial by a ninth.
LARGE_PROPORTION = 0.1


def _cell_columns(cells: Cells, cell_rates: Floats) -> dict[str, pd.Series | None]:
    """Return columns that hold an array for each area: its cells' shares of the expected count, bounds and trials.

    They are None if the areas' totals say everything. A cell in which no case can be expected is left out.
    """
    columns: dict[str, pd.Series | None] = dict.fromkeys(CELL_COLUMNS)
    if not cells.has_suppressed:
        if not cells.of_trials:
            return columns
        cells = cells.pooled_by_stratum()
        cell_rates = cell_rates[:, :1, :1]
    fitted = cells.exposure * cell_rates
    used = cells.informative & (fitted > 0)
    ends = np.cumsum(cells.by_area(used.sum(axis=(1, 2, 3))))[:-1].tolist()
    proportions = [means / means.sum() for means in np.split(fitted[used], ends)]
    amounts = (cells.low, cells.high, cells.exposure) if cells.of_trials else (cells.low, cells.high)
    arrays = [proportions, *(np.split(values[used], ends) for values in amounts)]
    return columns | {name: pd.Series(column, dtype=object) for name, column in zip(CELL_COLUMNS, arrays, strict=False)}


def expected_by_area(stated: Cells, has_population: bool) -> pd.DataFrame:
    """Return a row for each area, with its status, the bounds of its count, its population and its expected count.

    The expected count is the sum over strata of exposure times rate, with the reference rates or else the study's own.
    `cases_low` and `cases_high` are the bounds that the source states, and `low` and `high` are those for estimates.
    """
    cells = stated.with_effective_ranges()
    rates, cell_rates = fit_cell_rates(cells)
    rates = rates if np.isnan(cells.reference).all() else cells.reference
    informative = cells.informative
    has_count = cells.any_in_area(informative)
    has_exposure = cells.any_in_area(~np.isnan(cells.exposure))
    # An area's cases and expected count must cover the same cells.
    covered = informative | ((cells.exposure > 0) & ~has_count[cells.area, None, None, None])
    exposure = cells.pooled(cells.exposure, covered)
    population = np.where(has_exposure, exposure.sum(axis=1), np.nan)
    low, high = cells.area_totals(cells.low).round(_DECIMALS), cells.area_totals(cells.high).round(_DECIMALS)
    conditions = [population == 0, cells.any_in_area(cells.suppressed), ~has_count]
    return pd.DataFrame(
        {
            "status": np.select(conditions, ["unpopulated", "suppressed", "missing"], "observed"),
            "low": low,
            "high": high,
            "cases_low": cells.area_totals(stated.low).round(_DECIMALS) if stated.zeros_hidden else low,
            "cases_high": high,
            "population": population.round(_DECIMALS - 3) if has_population else np.nan,
            "expected": np.where(has_exposure, np.einsum("as,s->a", exposure, rates), np.nan),
            **_cell_columns(cells, cell_rates),
        }
    )


def _warn_of_unknown_rates(counts: Counts, outcome: str, table: pd.DataFrame, record: Record) -> None:
    """Warn if a stratum has suppressed counts and no certain case, or if no area's total is reported."""
    cells = counts.outcomes[outcome].with_effective_ranges()
    has_sure_case = (cells.informative & (cells.low > 0)).any(axis=(0, 2, 3))
    unknown = (cells.informative & cells.suppressed).any(axis=(0, 2, 3)) & ~has_sure_case
    if unknown.any():
        record.warn(
            counts.file,
            f"Every count of {outcome} is hidden, and may be 0, for {listing(np.array(counts.strata)[unknown], 4)}. "
            "Cases there cannot be estimated and are taken as none, so rates are somewhat too low; risks are not.",
        )
    if not (table["status"] == "observed").any():
        record.warn(
            counts.file,
            f"No area has an exact total of {outcome}. Every estimate rests on ranges, and `raw` maps only the areas "
            "that surely have more cases than a suppressed cell can hold.",
        )


def _report_overall_ratio(file: str, outcome: str, table: pd.DataFrame, record: Record) -> None:
    """State the overall ratio of cases to outside expected counts, as a warning if it is far from 1."""
    low, high, expected = table.loc[table["low"].notna(), ["low", "high", "expected"]].sum()
    ratio = np.clip(1, low / expected, high / expected)
    message = f"There are {ratio:.3g} times as many cases of {outcome} as expected ({expected:,.0f} in all)."
    # Twice or half is what a wrong number of years gives at the least.
    if 0.6 < ratio < 1 / 0.6:
        record.note(file, message)
    else:
        record.warn(file, f"{message} Check the units and the period.")


def _check_proportion(file: str, outcome: str, table: pd.DataFrame, of_trials: bool, record: Record) -> None:
    """Refuse binomial counts that may fill all their denominators, and warn of Poisson counts that look binomial."""
    least, most, population = table.loc[table["low"].notna(), ["low", "high", "population"]].sum()
    if of_trials and most >= population:
        raise InputError(f"{file}: every trial of {outcome} is a case, or may be, so there is no share to map.")
    if not of_trials and LARGE_PROPORTION * population <= least <= population:
        record.warn(
            file,
            f"The cases of {outcome} are {least / population:.0%} of the people. If each person is either a case or "
            "not, give their column as `trials` in place of `population`: as they are, the intervals are too wide.",
        )


def expected_counts(counts: Counts, record: Record) -> pd.DataFrame:
    """Return the observed and expected counts by outcome and area, after checking that each outcome can be mapped."""
    tables = []
    for outcome, cells in counts.outcomes.items():
        table = expected_by_area(cells, counts.has_people).assign(id=counts.ids, outcome=outcome)
        if not table["low"].sum() > 0:
            raise InputError(
                f"{counts.file}: {outcome} has no cases in any area, or only suppressed counts that may be 0, so "
                "there is no rate to map. Check the column, or leave the outcome out."
            )
        if (impossible := (table["low"] > 0) & (table["expected"] == 0)).any():
            raise InputError(
                f"{counts.file}: {listing(table['id'][impossible])} have cases of {outcome} where the reference "
                "rates are 0. Correct the rates."
            )
        statuses = table["status"].value_counts().sort_index()
        if len(statuses) > 1:
            summary = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
            record.note(counts.file, f"Areas by their count of {outcome}: {summary}.")
        if "suppressed" in statuses:
            _warn_of_unknown_rates(counts, outcome, table, record)
        if counts.has_people and (above := table["low"] > table["population"]).any():
            record.warn(
                counts.file,
                f"CASES EXCEED PEOPLE in {above.sum():,} of {pluralise(table['low'].count(), 'area')} for {outcome} "
                f"({listing(table['id'][above], 4)}). Check that the columns are the right ones, and that the "
                "population is not in thousands.",
            )
        if counts.has_people:
            _check_proportion(counts.file, outcome, table, cells.of_trials, record)
        if not np.isnan(cells.reference).all():
            _report_overall_ratio(counts.file, outcome, table, record)
        tables.append(table)
    return pd.concat(tables, ignore_index=True).assign(**counts.rate_unit)


def period_cells(stated: Cells) -> Cells:
    """Return cells in which each area and period is an area, with the strata's whole-study rates as the reference."""
    if np.isnan(stated.reference).all():
        stated = replace(stated, reference=fit_cell_rates(stated.with_effective_ranges())[0])
    return stated.periods_as_areas()


def warn_of_empty_ends(counts: Counts, record: Record) -> None:
    """Warn of the periods at either end of the study in which no area has a count of an outcome."""
    for outcome in counts.outcomes:
        kept = counts.periods[counts.informative_span(outcome)]
        if empty := [period for period in counts.periods if period not in kept]:
            message = f"No area has a count of {outcome} in {listing(empty, 4)}, so that time gets no estimate."
            record.warn(counts.file, message)


def expected_by_period(counts: Counts, outcome: str) -> pd.DataFrame:
    """Return one outcome's observed and expected counts, with a row for each period and area, sorted by period."""
    table = expected_by_area(period_cells(counts.outcomes[outcome]), counts.has_people)
    ids = np.tile(counts.ids, len(counts.periods))
    return table.assign(id=ids, outcome=outcome, period=np.repeat(counts.periods, len(counts.ids)))
