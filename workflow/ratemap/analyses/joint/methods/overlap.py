"""Find outcomes that share cases or subjects, whose common sampling noise a joint model would take for correlation."""

import re
from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ratemap.errors import InputError
from ratemap.families.registry import count_family
from ratemap.ingest.observed import observed_in

_TOTAL = re.compile(r"(?<![a-z])(all|any|total|overall|both)(?![a-z])", re.I)
_LOG_SIGNIFICANCE = np.log(1e-3)


def overlap_warnings(counts: pd.DataFrame, outcomes: list[str], file: str) -> Iterator[str]:
    """Yield a warning for each pair of outcomes that seem to overlap in the table of expected counts.

    One outcome seems to include another if its count is never the smaller, and either chance would hardly allow that
    or its name says that it is a total. Nothing in the counts can reveal a rare outcome within a common one. Two
    outcomes with the same counts raise an InputError.
    """
    tables = {name: counts[counts["outcome"] == name] for name in outcomes}
    families = {
        name: count_family(rows["expected"].fillna(0).to_numpy(), observed_in(rows).cells)
        for name, rows in tables.items()
    }
    for names in permutations(outcomes, 2):
        reported = np.array([tables[name]["low"].where(tables[name]["low"] == tables[name]["high"]) for name in names])
        whole, part = reported[:, ~np.isnan(reported).any(axis=0)]
        if not part.any() or (part > whole).any():
            continue
        if (part == whole).all():
            raise InputError(f"{file}: {names[0]} and {names[1]} have the same counts. Check `cases`.")
        # Counts whose variance is below their mean are as precise as larger Poisson counts.
        variance = sum(np.nansum(families[name].information(np.ones(reported.shape[1]))) for name in names)
        dispersion = variance / sum(families[name].size.sum() for name in names)
        cases = np.rint((whole + part) / dispersion).astype(np.int64)
        log_p_never_larger = np.log(bdtr(cases // 2, cases, part.sum() / (whole + part).sum())).sum()
        if log_p_never_larger < _LOG_SIGNIFICANCE or _TOTAL.search(names[0]):
            yield (
                f"The cases of {names[0]} seem to include those of {names[1]}. If so, their correlation is false and "
                "the intervals are too narrow: subtract one from the other."
            )
    for names in combinations(outcomes, 2):
        denominators = np.array([families[name].max_counts for name in names])
        first, second = denominators[:, np.isfinite(denominators).all(axis=0)]
        if len(first) and (first == second).all():
            yield (
                f"{names[0]} and {names[1]} have the same denominators. If they were recorded on the same people, a "
                "link within a person will pass for a link between the maps, and the intervals will be too narrow."
            )
