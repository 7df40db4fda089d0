"""Outcomes that share cases, whose common Poisson noise a joint model would take for correlation."""

import re
from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ratemap.errors import InputError

_TOTAL = re.compile(r"(?<![a-z])(all|any|total|overall|both)(?![a-z])", re.I)
_LEAST_LOG_CHANCE = np.log(1e-3)


def overlap_warnings(counts: pd.DataFrame, outcomes: list[str], file: str) -> Iterator[str]:
    """For the table that `expected_counts` gives. Nothing in the counts shows a rare outcome within a common one."""
    shown = {
        name: rows["low"].where(rows["low"] == rows["high"]).to_numpy() for name, rows in counts.groupby("outcome")
    }
    for names in permutations(outcomes, 2):
        both = np.array([shown[name] for name in names])
        whole, part = both[:, ~np.isnan(both).any(axis=0)]
        if not part.any() or (part > whole).any():
            continue
        if (part == whole).all():
            raise InputError(f"{file}: {names[0]} and {names[1]} have the same counts. Check `cases`.")
        cases = np.rint(whole + part).astype(np.int64)
        never_larger = np.log(bdtr(cases // 2, cases, part.sum() / (whole + part).sum())).sum()
        if never_larger < _LEAST_LOG_CHANCE or _TOTAL.search(names[0]):
            yield (
                f"The cases of {names[0]} seem to include those of {names[1]}. If so, their correlation is false and "
                "the intervals are too narrow: subtract one from the other."
            )
