"""The age bands that both the counts and a standard population can form."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing
from ratemap.ingest.cells import Counts
from ratemap.ingest.standards import Standard
from ratemap.io.ages import AgeGroup
from ratemap.io.record import Record


class Bands(NamedTuple):
    """Consecutive age bands for direct standardisation, from the youngest."""

    ages: list[AgeGroup]
    members: Bools
    """Whether each stratum lies in each band, as bands x strata."""
    weights: Floats
    """Each band's proportion of the standard population of these ages. They add up to 1."""


def _cuts(groups: list[AgeGroup], whose: str, file: str) -> set[float]:
    """Return the bounds of sorted age groups, and raise an InputError if one does not start where the last ends."""
    for younger, older in pairwise(groups):
        if younger.end != older.start:
            raise InputError(f"{file}: {whose} age groups jump from {younger} to {older}. Add the ages between.")
    return {bound for group in groups for bound in group}


def common_age_bands(counts: Counts, standard: Standard, record: Record) -> Bands:
    """Return the finest age bands whose bounds are those of both the counts and the standard population."""
    file = counts.file
    ages = np.array(counts.ages)
    # A stratum such as "Not Stated" may have neither a population nor cases.
    in_use = np.any([(cells.exposure > 0).any(axis=(0, 2, 3)) for cells in counts.outcomes.values()], axis=0)
    if (unread := in_use & np.isnan(ages[:, 0])).any():
        raise InputError(
            f"{file}: a standardised rate needs an age group with bounds, such as <1, 5-9 or 85+, in every row, and "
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
    weights = np.array([sum(standard[age] for age in standard if band.start <= age.start < band.end) for band in bands])
    return Bands(bands, members, weights / weights.sum())
