"""Simpson's (2002) measures of how well areas fit into zones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap.geometry.overlay import Overlay


def _rows(shares: sparse.csr_array, zones: list[str], sliver: float) -> Iterator[dict[str, Any]]:
    largest = shares.max(axis=1).toarray().ravel()
    yield {"zone": "all", "areas": len(largest), "hierarchy": (largest >= 1 - sliver).mean(), "fit": largest.mean()}
    by_zone = shares.tocsc()
    for zone, own in zip(zones, np.split(by_zone.data, by_zone.indptr[1:-1]), strict=True):
        own = pd.Series(own[own > sliver])
        yield {"zone": zone, "areas": len(own), "hierarchy": (own >= 1 - sliver).mean(), "fit": own.mean()}


def nesting(overlay: Overlay, sliver: float) -> pd.DataFrame:
    """The table nesting.csv. A fine area is judged by its part on the study's map."""
    units = overlay.units
    tables = [pd.DataFrame(_rows(overlay.of_sources, overlay.zones.ids, sliver)).assign(level="sources")]
    for period, pieces in units[units["kind"] == "piece"].groupby("period"):
        fine = np.unique(pieces["fine"], return_inverse=True)[1]
        weights = pieces["share"] / np.bincount(fine, pieces["share"])[fine]
        shares = sparse.csr_array((weights, (fine, pieces.index)), (fine.max() + 1, len(units))) @ overlay.shares
        tables.append(pd.DataFrame(_rows(shares, overlay.zones.ids, sliver)).assign(level="fine", period=period + 1))
    table = pd.concat(tables, ignore_index=True).reindex(
        columns=["level", "period", "zone", "areas", "hierarchy", "fit"]
    )
    return table.astype({"period": "Int64"})
