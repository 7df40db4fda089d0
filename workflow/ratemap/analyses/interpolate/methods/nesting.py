"""Simpson's (2002) measures of how well areas fit into zones."""

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap.geometry.overlay import Overlay


def _measures(proportions: sparse.csr_array, zones: list[str], sliver: float) -> pd.DataFrame:
    """Return how well areas nest in all the zones and then in each, from areas x zones proportions of area.

    `hierarchy` is the proportion of areas that lie wholly in one zone, and `fit` is their mean proportion in it.
    """
    largest = proportions.max(axis=1).toarray().ravel()
    by_zone = proportions.tocsc()
    overlaps = [column[column > sliver] for column in np.split(by_zone.data, by_zone.indptr[1:-1])]
    rows = [(len(areas), (areas >= 1 - sliver).mean(), areas.mean()) for areas in map(pd.Series, [largest, *overlaps])]
    return pd.DataFrame(rows, columns=["areas", "hierarchy", "fit"]).assign(zone=["all", *zones])


def nesting(overlay: Overlay, sliver: float) -> pd.DataFrame:
    """Return nesting.csv, which measures how well the sources and each period's fine areas nest in the zones.

    `hierarchy` is the proportion of areas that lie wholly in one zone, and `fit` is their mean proportion in it. For
    all zones together, each area takes its largest proportion. A proportion of up to `sliver` counts as none, and a
    fine area is judged by its part on the study's map.
    """
    units = overlay.units
    tables = [_measures(overlay.source_overlap, overlay.zones.ids, sliver).assign(level="sources")]
    for period, parts in units[units["kind"] == "piece"].groupby("period"):
        fine = np.unique(parts["fine"], return_inverse=True)[1]
        weights = parts["share"] / np.bincount(fine, parts["share"])[fine]
        to_fine = sparse.csr_array((weights, (fine, parts.index)), (fine.max() + 1, len(units)))
        table = _measures(to_fine @ overlay.unit_overlap, overlay.zones.ids, sliver)
        tables.append(table.assign(level="fine", period=period + 1))
    columns = ["level", "period", "zone", "areas", "hierarchy", "fit"]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns).astype({"period": "Int64"})
