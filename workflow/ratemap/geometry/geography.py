"""Where the areas are and which are neighbours, which is all that a method needs to know of a map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemap.arrays import Floats, Ints


@dataclass(frozen=True)
class Geography:
    """A study's areas, in the order of their ids, with their centroids and their neighbour graph."""

    ids: list[str]
    names: list[str]
    xy_km: Floats
    """The centroids (areas x 2) in the study's projection, or NaN for a study without coordinates."""
    area_km2: Floats
    """Each area's size, or NaN if it has no outline."""
    links: Ints
    """Each pair of neighbours once (links x 2), as positions i < j."""

    def __len__(self) -> int:
        """Return the number of areas."""
        return len(self.ids)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Return the symmetric 0/1 adjacency matrix."""
        rows, columns = np.concatenate([self.links, self.links[:, ::-1]]).T
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(self), len(self)))

    @cached_property
    def degree(self) -> Ints:
        """Return each area's number of neighbours."""
        return np.bincount(self.links.ravel(), minlength=len(self))

    @cached_property
    def component(self) -> Ints:
        """Return each area's connected component, numbered from 1 for the largest. An island is a component."""
        _, labels = connected_components(self.adjacency, directed=False)
        by_size = np.argsort(-np.bincount(labels), kind="stable")
        return np.argsort(by_size)[labels] + 1

    def repeated(self, times: int) -> Self:
        """Return a map of so many disconnected copies of this one, one after another."""
        links = np.vstack([self.links + copy * len(self) for copy in range(times)])
        xy_km = np.tile(self.xy_km, (times, 1))
        return type(self)(self.ids * times, self.names * times, xy_km, np.tile(self.area_km2, times), links)

    def summary(self) -> pd.DataFrame:
        """Return the table geometry/areas.csv, which has a row for each area."""
        table = pd.DataFrame({"id": self.ids, "name": self.names, "x": self.xy_km[:, 0], "y": self.xy_km[:, 1]})
        return table.assign(area_km2=self.area_km2, neighbours=self.degree, component=self.component)

    def to_table(self) -> pd.DataFrame:
        """Return the summary with a column `linked` of each area's neighbours' positions, for storing."""
        linked = np.split(self.adjacency.indices.astype(np.int64), self.adjacency.indptr[1:-1])
        return self.summary().assign(linked=linked)

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """Rebuild a geography from its stored table, which has a row for each area."""
        starts = np.repeat(np.arange(len(table)), table["neighbours"])
        ends = np.concatenate(table["linked"].tolist())
        links = unique_links(np.column_stack([starts, ends]))
        xy_km = table[["x", "y"]].to_numpy(float)
        return cls(table["id"].tolist(), table["name"].tolist(), xy_km, table["area_km2"].to_numpy(float), links)


def unique_links(pairs: ArrayLike) -> Ints:
    """Return each unordered pair of different positions once (links x 2), sorted, with the smaller position first."""
    pairs = np.sort(np.asarray(pairs, np.int64).reshape(-1, 2), axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
