"""Units laid over zones, which is all that areal interpolation needs to know of the geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ratemap.arrays import Floats, Ints
from ratemap.geometry.overlap import Edges, cap_row_sums, edges_of, overlap_proportions
from ratemap.geometry.units import build_units, fine_fragments
from ratemap.geometry.zones import Zones
from ratemap.io.record import Record

FineLayers = Sequence[tuple[str, gpd.GeoDataFrame]]
"""For each period, a file's name and its fine areas in the study's projection."""


@dataclass(frozen=True)
class Overlay:
    """The units into which the study's areas (the sources) are divided, and how they overlap the target zones."""

    units: gpd.GeoDataFrame
    """The sources, the fragments of fine areas and any grid cells, as `build_units` gives them."""
    zones: Zones
    unit_overlap: sparse.csr_array
    """The proportion of each unit's area that lies in each zone, as units x zones."""

    @classmethod
    def of(cls, units: gpd.GeoDataFrame, zones: Zones, edges: Edges | None = None) -> Self:
        """Lay the units over the zones. The units' `edges` may be passed in, if they are already prepared."""
        edges = edges or edges_of(units.geometry.to_numpy())
        return cls(units, zones, cap_row_sums(overlap_proportions(edges, edges_of(zones.shapes))))

    @cached_property
    def source(self) -> Ints:
        """Return the position of the source that each unit lies in."""
        return self.units["source"].to_numpy()

    @cached_property
    def source_overlap(self) -> sparse.csr_array:
        """Return the proportion of each source's area that lies in each zone, as sources x zones."""
        return self.unit_overlap[: self.source.max() + 1]

    def totals_by_source(self, amounts: Floats) -> sparse.csr_array:
        """Return the totals, as sources x zones, of one amount for each unit that is spread evenly over it."""
        shape = self.source_overlap.shape[0], len(amounts)
        return sparse.csr_array((amounts, (self.source, np.arange(len(amounts)))), shape) @ self.unit_overlap

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables `units`, `zones` and `shares`, for storing."""
        shares = self.unit_overlap.tocoo()
        zones = {"zone": self.zones.ids, "within_map": self.zones.within_map}
        return {
            "units": self.units,
            "zones": gpd.GeoDataFrame(zones, geometry=self.zones.shapes, crs=self.units.crs),
            "shares": pd.DataFrame({"unit": shares.coords[0], "zone": shares.coords[1], "share": shares.data}),
        }

    @classmethod
    def from_tables(cls, units: gpd.GeoDataFrame, zones: gpd.GeoDataFrame, shares: pd.DataFrame) -> Self:
        """Rebuild an overlay from its stored tables of units, zones and shares."""
        matrix = sparse.csr_array((shares["share"], (shares["unit"], shares["zone"])), (len(units), len(zones)))
        within_map = bool(zones["within_map"].all())
        return cls(units, Zones(zones["zone"].tolist(), zones.geometry.to_numpy(), within_map), matrix)


def build_overlay(
    outlines: gpd.GeoDataFrame, zones: Zones, fine: FineLayers, with_cells: bool, record: Record
) -> Overlay:
    """Divide the study's outlines into units, and lay those over the zones.

    `with_cells` adds a grid of cells within each source.
    """
    fragments = [fine_fragments(areas, outlines, file, record) for file, areas in fine]
    return Overlay.of(build_units(outlines, fragments, with_cells), zones)


def drawn_zones(zones: gpd.GeoDataFrame, outlines: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the stored zones as a reader should see them, with rings clipped to the map."""
    if not zones["within_map"].all():
        return zones
    return zones.set_geometry(zones.intersection(shapely.union_all(outlines.geometry.to_numpy())).buffer(0))
