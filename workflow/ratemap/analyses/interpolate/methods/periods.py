"""Each source's cases in the periods of each layer of fine areas."""

from collections.abc import Sequence

import numpy as np

from ratemap.analyses.interpolate.sources import FineSource
from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing
from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import by_period
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.poisson_gamma import fill_in


def _covered(source: FineSource, labels: Sequence[str]) -> Bools:
    found = np.zeros(len(labels), bool)
    for span in source.periods:
        ends = [end.strip() for end in span.split("..", 1)]
        if unknown := [end for end in ends if end not in labels]:
            raise InputError(
                f"{source.path}: its `periods` have {unknown[0]}, and the counts' periods are {listing(labels)}."
            )
        found[labels.index(ends[0]) : labels.index(ends[-1]) + 1] = True
    return found


def cases_by_layer(counts: Counts, outcome: str, fine: Sequence[FineSource]) -> Floats:
    """Layers x sources. A hidden count is its mean under a fitted prior."""
    covered = np.array([_covered(source, counts.periods) for source in fine])
    if (wrong := covered.sum(axis=0) != 1).any():
        raise InputError(
            f"{counts.file}: each period must be among the `periods` of one entry of `fine`, unlike "
            f"{listing(np.array(counts.periods)[wrong])}."
        )
    table = by_period(counts, outcome)
    cases = fill_in(observed_in(table), table["expected"].fillna(0).to_numpy()).cases
    return covered @ np.nan_to_num(cases).reshape(len(counts.periods), -1)
