"""The nearly straight triples of points along which headbanging looks (Gelman, Price and Lin 2000, 2.2)."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ratemap.arrays import Bools, Floats, Ints

# On a lattice many angles and distances are equal on paper. These keep rounding from deciding among them.
_COSINE_TOLERANCE = 1e-9
_KM_DECIMALS = 7
_PAIRS_PER_BATCH = 500_000


class TripleRule(NamedTuple):
    """The settings that decide which triples each point has."""

    neighbours: int
    """How many of a centre's nearest points may be the ends of its triples."""
    max_triples: int
    angle: float
    """The angle at the centre, in degrees, that a triple must exceed."""


@dataclass(frozen=True)
class Triples:
    """Triples of positions of points, grouped by their centre. Every field has one entry for each triple.

    One end is `first`. A real triple's other end is `second`. An artificial triple's other end is extrapolated, and has
    the value t[first] + reach * (t[second] - t[first]), where `reach` is negative.
    """

    centre: Ints
    first: Ints
    second: Ints
    artificial: Bools
    reach: Floats
    real_found: Ints
    """The number of real triples that the centre had before they were cut to `max_triples`."""

    def counts(self, points: int) -> Ints:
        """Return the number of triples centred on each of so many points."""
        return np.bincount(self.centre, minlength=points)

    def kinds(self, points: int) -> NDArray[np.str_]:
        """Return whether each point is a `corner`, `edge` or `inner` one, by its having 0, 1 or more real triples."""
        real = np.zeros(points, np.int64)
        real[self.centre] = self.real_found
        return np.array(["corner", "edge", "inner"])[np.minimum(real, 2)]

    def centre_end_pairs(self) -> Ints:
        """Return the distinct pairs of a centre and a point at an end of one of its triples, as pairs x 2."""
        pairs = np.column_stack([np.tile(self.centre, 2), np.concatenate([self.first, self.second])])
        return np.unique(pairs, axis=0)

    def renumbered(self, positions: Ints) -> Self:
        """Return the triples with each position i replaced by `positions[i]`."""
        return replace(self, centre=positions[self.centre], first=positions[self.first], second=positions[self.second])

    def to_table(self) -> pd.DataFrame:
        """Return a table with a row for each triple, for storing."""
        return pd.DataFrame(vars(self))

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """Rebuild headbanging's triples from their stored table, which has a row for each triple."""
        return cls(*(table[field.name].to_numpy(copy=True) for field in fields(cls)))


def _nearest(xy_km: Floats, count: int) -> Ints:
    """Return each point's `count` nearest other points, nearest first. Ties go to the earlier point."""
    tree = KDTree(xy_km)
    nearest = np.empty((len(xy_km), count), np.int64)
    pending = np.arange(len(xy_km))
    queried = count + 2
    while len(pending):
        queried = min(queried, len(xy_km))
        distance, index = tree.query(xy_km[pending], queried)
        distance = distance.round(_KM_DECIMALS)
        # A point is settled once the query has passed all the ties for its last place.
        settled = (distance[:, -1] > distance[:, count]) | (queried == len(xy_km))
        distance[index == pending[:, None]] = np.inf
        order = np.lexsort((index, distance))[:, :count]
        nearest[pending[settled]] = np.take_along_axis(index, order, axis=1)[settled]
        pending = pending[~settled]
        queried *= 2
    return nearest


def _triples_of(centres: Ints, near: Ints, xy_km: Floats, rule: TripleRule) -> pd.DataFrame:
    """Return each centre's most nearly collinear triples for headbanging, from its nearest points in `near`.

    A triple's thinness is the distance of its centre from the line through its ends.
    """
    j, k = np.nonzero(~np.eye(near.shape[1], dtype=bool))
    first, second = near[:, j], near[:, k]
    # With points as complex numbers, conj(a) * b is the dot product plus i times the cross product.
    points = xy_km[:, 0] + 1j * xy_km[:, 1]
    to_first, to_second = points[first] - points[centres, None], points[second] - points[centres, None]
    first_to_second = to_second - to_first
    d_ij, d_ik, d_jk = np.abs(to_first), np.abs(to_second), np.abs(first_to_second)
    distinct = np.minimum(np.minimum(d_ij, d_ik), d_jk).round(_KM_DECIMALS) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        cos_at_centre = (to_first.conj() * to_second).real / (d_ij * d_ik)
        cos_at_first = (-to_first.conj() * first_to_second).real / (d_ij * d_jk)
        thinness = np.abs((to_first.conj() * first_to_second).imag) / d_jk
        reach = 2 * cos_at_first * d_ij / d_jk
    real = distinct & (first < second) & (cos_at_centre < np.cos(np.radians(rule.angle)) - _COSINE_TOLERANCE)
    real_found = real.sum(axis=1)
    straight = cos_at_first < np.cos(np.radians(90 + rule.angle / 2)) - _COSINE_TOLERANCE
    artificial = distinct & straight & (real_found < 2)[:, None]

    rows, pairs = np.nonzero(real | artificial)
    table = pd.DataFrame({"centre": centres[rows], "first": first[rows, pairs], "second": second[rows, pairs]})
    table["artificial"] = artificial[rows, pairs]
    table["reach"] = np.where(table["artificial"], reach[rows, pairs], 1.0)
    table["real_found"] = real_found[rows]
    table["thinness"] = thinness[rows, pairs].round(_KM_DECIMALS)
    table["length"] = (d_ij + d_ik)[rows, pairs].round(_KM_DECIMALS)
    ranked = table.sort_values(["centre", "artificial", "thinness", "length", "first", "second"])
    return ranked.groupby("centre").head(rule.max_triples)


def find_triples(xy_km: Floats, rule: TripleRule) -> Triples:
    """Return each point's triples: real ones, and then for edge and corner points artificial ones, thinnest first."""
    near = _nearest(xy_km, rule.neighbours)
    step = max(1, _PAIRS_PER_BATCH // rule.neighbours**2)
    batches = np.split(np.arange(len(xy_km)), range(step, len(xy_km), step))
    return Triples.from_table(pd.concat(_triples_of(batch, near[batch], xy_km, rule) for batch in batches))
