"""Pooling cells into areas, with expected counts by indirect standardisation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, counted, listing
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import CELL_COLUMNS, Observed
from ratemap.ingest.pattern import fit_pattern
from ratemap.io.record import Record

# Fractions that add up to a whole number on paper should do so here.
_DECIMALS = 9
_BISECTIONS = 30
# At this share of its people, a Poisson count's variance is a ninth too great.
LARGE_SHARE = 0.1


def _level_of_shares(observed: Observed, expected: Floats) -> float:
    total = expected[observed.informative].sum()
    least, most = np.nansum(observed.low) / total, np.nansum(observed.high) / total
    for _ in range(_BISECTIONS if most > least else 0):
        middle = (least + most) / 2
        is_more = np.nansum(observed.given_means(middle * expected)) > middle * total
        least, most = (middle, most) if is_more else (least, middle)
    return float(least + most) / 2


def overall_level(observed: Observed, expected: Floats) -> float:
    """The likeliest risk, if every area has the same."""
    if observed.trials is not None:
        return _level_of_shares(observed, expected)
    cells = observed.all_cells
    columns = (values[:, None] for values in (cells.low, cells.high, cells.share * expected[cells.area]))
    return float(fit_pattern(Cells.by_stratum(*columns, np.full(1, np.nan)))[0][0])  # type: ignore[call-arg]


def _cell_columns(cells: Cells, pattern: Floats) -> dict[str, pd.Series | None]:
    """The cells of each area, as `observed_in` reads them. A cell in which no case can be expected is left out."""
    counted = cells.counted
    if not (counted & cells.hidden).any():
        if not cells.of_trials:
            return dict.fromkeys(CELL_COLUMNS)
        cells, pattern = cells.by_strata_alone(), pattern[:, :1, :1]
        counted = cells.counted
    fitted = cells.exposure * pattern
    used = counted & (fitted > 0)
    ends = np.cumsum(cells.by_area(used.sum(axis=(1, 2, 3))))[:-1].tolist()
    shares = [own / own.sum() if len(own) else own for own in np.split(fitted[used], ends)]
    amounts = (cells.low, cells.high, cells.exposure) if cells.of_trials else (cells.low, cells.high)
    columns = zip(CELL_COLUMNS, [shares, *(np.split(values[used], ends) for values in amounts)], strict=False)
    return dict.fromkeys(CELL_COLUMNS) | {name: pd.Series(column, dtype=object) for name, column in columns}


def by_area(stated: Cells, has_people: bool) -> pd.DataFrame:
    """`cases_low` and `cases_high` are the bounds that the source states, and `low` and `high` those for estimates."""
    cells = stated.as_possible()
    rates, pattern = fit_pattern(cells)
    rates = rates if np.isnan(cells.reference).all() else cells.reference
    counted = cells.counted
    has_count, has_exposure = cells.any_in_area(counted), cells.any_in_area(~np.isnan(cells.exposure))
    # An area's cases and expected count must cover the same cells.
    covered = counted | ((cells.exposure > 0) & ~has_count[cells.area, None, None, None])
    exposure = cells.pooled(cells.exposure, covered)
    people = np.where(has_exposure, exposure.sum(axis=1), np.nan)

    def totals(values: Floats) -> Floats:
        return np.where(has_count, cells.pooled(values, counted).sum(axis=1).round(_DECIMALS), np.nan)

    low, high = totals(cells.low), totals(cells.high)
    conditions = [people == 0, cells.any_in_area(cells.hidden), ~has_count]
    return pd.DataFrame(
        {
            "status": np.select(conditions, ["unpopulated", "suppressed", "missing"], "observed"),
            "low": low,
            "high": high,
            "cases_low": totals(stated.low) if stated.zeros_hidden else low,
            "cases_high": high,
            "population": people.round(_DECIMALS - 3) if has_people else np.nan,
            "expected": np.where(has_exposure, np.einsum("as,s->a", exposure, rates), np.nan),
            **_cell_columns(cells, pattern),
        }
    )


def _warn_of_unknown_rates(counts: Counts, outcome: str, table: pd.DataFrame, record: Record) -> None:
    cells = counts.outcomes[outcome].as_possible()
    counted = cells.counted
    unknown = (counted & cells.hidden).any(axis=(0, 2, 3)) & ~(counted & (cells.low > 0)).any(axis=(0, 2, 3))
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
            "that surely have more cases than a hidden cell can hold.",
        )


def _warn_of_odd_level(file: str, outcome: str, table: pd.DataFrame, record: Record) -> None:
    counted = table[table["low"].notna()]
    least, most = counted[["low", "high"]].sum() / counted["expected"].sum()
    ratio, expected = np.clip(1, least, most), counted["expected"].sum()
    found = f"There are {ratio:.3g} times as many cases of {outcome} as expected ({expected:,.0f} in all)."
    # Twice or half is what a wrong number of years gives at the least.
    if 0.6 < ratio < 1 / 0.6:
        record.note(file, found)
    else:
        record.warn(file, f"{found} Check the units and the period.")


def _check_share(file: str, outcome: str, table: pd.DataFrame, of_trials: bool, record: Record) -> None:
    least, most, people = table.loc[table["low"].notna(), ["low", "high", "population"]].sum()
    if of_trials and most >= people:
        raise InputError(f"{file}: every trial of {outcome} is a case, or may be, so there is no share to map.")
    if not of_trials and LARGE_SHARE * people <= least <= people:
        record.warn(
            file,
            f"The cases of {outcome} are {least / people:.0%} of the people. If each person is either a case or not, "
            "give their column as `trials` in place of `population`: as they are, the intervals are too wide.",
        )


def expected_counts(counts: Counts, record: Record) -> pd.DataFrame:
    """A row for each outcome and area: its status, the count's bounds and cells, its people and its expected count."""
    tables = []
    for outcome, cells in counts.outcomes.items():
        table = by_area(cells, counts.has_people).assign(id=counts.ids, outcome=outcome)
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
            found = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
            record.note(counts.file, f"Areas by their count of {outcome}: {found}.")
        if "suppressed" in statuses:
            _warn_of_unknown_rates(counts, outcome, table, record)
        if counts.has_people and (above := table["low"] > table["population"]).any():
            record.warn(
                counts.file,
                f"CASES EXCEED PEOPLE in {above.sum():,} of {counted(table['low'].count(), 'area')} for {outcome} "
                f"({listing(table['id'][above], 4)}). Check that the columns are the right ones, and that the "
                "population is not in thousands.",
            )
        if counts.has_people:
            _check_share(counts.file, outcome, table, cells.of_trials, record)
        if not np.isnan(cells.reference).all():
            _warn_of_odd_level(counts.file, outcome, table, record)
        tables.append(table)
    return pd.concat(tables, ignore_index=True).assign(**counts.rate_unit)


def period_cells(stated: Cells) -> Cells:
    """With an area for each area and period. All have the strata's rates of the whole time."""
    if np.isnan(stated.reference).all():
        stated = replace(stated, reference=fit_pattern(stated.as_possible())[0])
    return stated.periods_as_areas()


def warn_of_empty_ends(counts: Counts, record: Record) -> None:
    """For an analysis that goes by `Counts.within_span`."""
    for outcome in counts.outcomes:
        if empty := [period for period in counts.periods if period not in counts.periods[counts.counted_span(outcome)]]:
            record.warn(
                counts.file, f"No area has a count of {outcome} in {listing(empty, 4)}, so that time gets no estimate."
            )


def by_period(counts: Counts, outcome: str) -> pd.DataFrame:
    """The table of `by_area` for one period after another."""
    table = by_area(period_cells(counts.outcomes[outcome]), counts.has_people)
    ids, periods = np.tile(counts.ids, len(counts.periods)), np.repeat(counts.periods, len(counts.ids))
    return table.assign(id=ids, outcome=outcome, period=periods)
