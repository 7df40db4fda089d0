"""Simpson's (2002) measures of how well areas fit into zones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap.geometry.overlay import Overlay


def _measures(proportions: sparse.csr_array, zones: list[str], sliver: float) -> Iterator[dict[str, Any]]:
    """Yield the measures for all zones together and then for each, from areas x zones proportions of area."""
    largest = proportions.max(axis=1).toarray().ravel()
    yield {"zone": "all", "areas": len(largest), "hierarchy": (largest >= 1 - sliver).mean(), "fit": largest.mean()}
    by_zone = proportions.tocsc()
    for zone, overlaps in zip(zones, np.split(by_zone.data, by_zone.indptr[1:-1]), strict=True):
        overlaps = pd.Series(overlaps[overlaps > sliver])
        yield {
            "zone": zone,
            "areas": len(overlaps),
            "hierarchy": (overlaps >= 1 - sliver).mean(),
            "fit": overlaps.mean(),
        }


def nesting(overlay: Overlay, sliver: float) -> pd.DataFrame:
    """Return nesting.csv, for the sources and for each period's fine areas.

    `hierarchy` is the proportion of areas that lie wholly in one zone, and `fit` is their mean proportion in it. For
    all zones together, each area takes its largest proportion. A proportion of up to `sliver` counts as none, and a
    fine area is judged by its part on the study's map.
    """
    units = overlay.units
    tables = [pd.DataFrame(_measures(overlay.source_overlap, overlay.zones.ids, sliver)).assign(level="sources")]
    for period, parts in units[units["kind"] == "piece"].groupby("period"):
        fine = np.unique(parts["fine"], return_inverse=True)[1]
        weights = parts["share"] / np.bincount(fine, parts["share"])[fine]
        to_fine = sparse.csr_array((weights, (fine, parts.index)), (fine.max() + 1, len(units)))
        table = pd.DataFrame(_measures(to_fine @ overlay.unit_overlap, overlay.zones.ids, sliver))
        tables.append(table.assign(level="fine", period=period + 1))
    columns = ["level", "period", "zone", "areas", "hierarchy", "fit"]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns).astype({"period": "Int64"})
