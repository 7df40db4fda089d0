"""Directly age-standardised rates, with the gamma intervals of Fay and Feuer (1997)."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.counts.cells import Counts
from ratemap.errors import InputError, counted, listing
from ratemap.geometry.geography import Geography
from ratemap.io.ages import AgeGroup
from ratemap.io.record import Record
from ratemap.io.standards import Standard
from ratemap.smoothers.poisson import gamma_limits
from ratemap.smoothers.reliability import FEWEST_RELIABLE_CASES


def _cuts(groups: list[AgeGroup], whose: str, file: str) -> set[float]:
    for one, following in pairwise(groups):
        if one.end != following.start:
            raise InputError(f"{file}: {whose} age groups jump from {one} to {following}. Add the ages between.")
    return {bound for group in groups for bound in group}


def shared_bands(counts: Counts, standard: Standard, record: Record) -> tuple[Bools, Floats]:
    """The finest age bands that both the counts and the standard can form: their strata, and their weights."""
    file, ages = counts.file, np.array(counts.ages)
    # A stratum such as "Not Stated" may have neither people nor cases.
    in_use = np.any([(cells.exposure > 0).any(axis=(0, 2, 3)) for cells in counts.outcomes.values()], axis=0)
    if (unread := in_use & np.isnan(ages[:, 0])).any():
        raise InputError(
            f"{file}: `rates.standard` needs an age group with bounds, such as <1, 5-9 or 85+, in every row, and "
            f"{listing(np.array(counts.strata)[unread], 3)} has none. Name the column under `strata` and `age`. Check "
            "for numbered groups, unknown ages, and groups that a spreadsheet turned into dates."
        )
    groups = sorted({AgeGroup(*bounds) for bounds in ages[in_use].tolist()})
    cuts = sorted(_cuts(groups, "the", file) & _cuts(sorted(standard), "the standard's", file))
    span = AgeGroup(groups[0].start, groups[-1].end)
    if not set(span) <= set(cuts):
        raise InputError(
            f"{file}: the ages {span} do not start and end where the standard's groups do ({listing(standard, 25)}). "
            "Give a standard of your own."
        )
    bands = [AgeGroup(*bounds) for bounds in pairwise(cuts)]
    if span != (min(standard).start, max(standard).end):
        record.note(file, f"Standardised rates are for ages {span} only.")
    if coarse := [band for band in bands if band not in groups and band not in standard]:
        record.warn(file, f"The age groups cut across the standard's, so ages {listing(coarse)} are pooled unadjusted.")
    members = np.array([(ages[:, 0] >= band.start) & (ages[:, 1] <= band.end) for band in bands])
    weights = np.array(
        [sum(n for group, n in standard.items() if band.start <= group.start < band.end) for band in bands]
    )
    return members, weights / weights.sum()


def gamma_interval(cases: Floats, people: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The rate per person and its 95% limits, for areas x bands. A band with no people adds nothing."""
    per_case = np.divide(weights, people, np.zeros(people.shape), where=people > 0)
    rate, variance = (per_case * cases).sum(axis=1), (per_case**2 * cases).sum(axis=1)
    return rate, *gamma_limits(rate, variance, per_case.max(axis=1))


def standardised_rates(counts: Counts, standard: Standard, per: float, record: Record) -> pd.DataFrame:
    """A row for each outcome and area. An area with a suppressed or missing cell has no rate."""
    members, weights = shared_bands(counts, standard, record)
    tables = []
    for outcome, cells in counts.outcomes.items():
        counted_cells, known = cells.counted, ~np.isnan(cells.exposure)
        cases, people, known_cells = (
            np.column_stack([by_stratum[:, band].sum(axis=1) for band in members])
            for by_stratum in (
                cells.pooled(cells.low, counted_cells),
                cells.pooled(cells.exposure, counted_cells),
                cells.pooled(np.ones(known.shape), known),
            )
        )
        # A missing period leaves with its people, but a stratum with no count at all has no rate.
        uncounted = (cells.pooled(cells.exposure, known) > 0) & (cells.pooled(cells.exposure, counted_cells) == 0)
        is_open = cells.any_in_area(cells.hidden | cells.apportioned) | uncounted.any(axis=1)
        # A band that the whole study lacks for this outcome would otherwise count as a rate of 0.
        whole = ~is_open & known_cells.all(axis=1) & (people.sum(axis=1) > 0)
        if not whole.all():
            record.note(
                counts.file,
                f"{counted((~whole).sum(), 'area')} without a standardised rate of {outcome}, "
                "for want of a count or population at some age.",
            )
        rate, lower, upper = gamma_interval(cases, people, weights)
        table = pd.DataFrame({"cases": cases.sum(axis=1).round(9), "population": people.sum(axis=1)})
        table = table.assign(rate=rate * per, lower=lower * per, upper=upper * per).where(pd.Series(whole), axis=0)
        reliable = (table["cases"] >= FEWEST_RELIABLE_CASES) & (people > 0).all(axis=1)
        tables.append(table.assign(outcome=outcome, reliable=reliable.astype("boolean").where(whole), per=per))
    return pd.concat(tables, ignore_index=True)


def rounded_for_publishing(table: pd.DataFrame) -> pd.DataFrame:
    """Such a rate rests in part on shared-out cases, so further digits would mean nothing."""
    return table.assign(
        **{name: table[name].map(lambda value: float(f"{value:.3g}")) for name in ("rate", "lower", "upper")}
    )


def with_names(table: pd.DataFrame, geography: Geography, standard: str) -> pd.DataFrame:
    """The table rates/standardised.csv."""
    repeats = len(table) // len(geography)
    keys = pd.DataFrame({"id": geography.ids * repeats, "name": geography.names * repeats, "outcome": table["outcome"]})
    return keys.assign(standard=standard).join(table.drop(columns="outcome"))
