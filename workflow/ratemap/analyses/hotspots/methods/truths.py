"""The true maps under which a list's error is measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

from ratemap.arrays import Bools, Floats, Ints
from ratemap.families.base import LEAST_RATIO
from ratemap.smoothers.interface import Design
from ratemap.smoothers.truths import field_loadings

DIRECTIONS = ("high", "low")
# Strengths are tried in sds of a typical area's datum, so that they run from faint to plain on any map.
_STRENGTHS = {"cluster": (2.0, 4.0, 8.0), "spikes": (1.5, 3.0, 6.0)}
_STRONGEST = 1000
_FARTHEST_SHIFT = 30.0


class Truth(NamedTuple):
    name: str
    directions: tuple[str, ...]
    """The lists that it tests."""
    strength: float = np.nan
    """The sd of the effects, or the effect of the cluster or the spikes."""


@dataclass(frozen=True)
class Truths:
    """Risks for the areas that have data, which give the study's level wherever they can."""

    design: Design
    level: float
    """The study's risk: its cases over its expected cases."""
    tau: float
    range_km: float
    exceed: float
    own_rates: bool
    """Whether areas are compared with the study's own level, which is then the usual risk whatever the truth."""
    extremes: tuple[float, float] = (0.0, 0.0)
    """The least and greatest raw effect among the larger half of the areas."""

    def bound(self, direction: str, level: float | Floats | None = None) -> Floats:
        """The risk past which an area is so; or that for a map of another level."""
        return self.design.family.bound(self.exceed if direction == "high" else 1 / self.exceed, level)

    def _effect_of(self, risk: float | Floats) -> float:
        return float(np.median(self.design.family.effects(np.full(len(self.design.size), risk))[self._areas]))

    def __iter__(self) -> Iterator[Truth]:
        if self.own_rates or self.exceed == 1:
            yield Truth("constant", DIRECTIONS, 0.0)
        else:
            yield from (Truth("constant", (way,), self._effect_of(self.bound(way))) for way in DIRECTIONS)
        yield from (Truth(name, DIRECTIONS, self.tau) for name in ("independent", "correlated"))
        for name in _STRENGTHS:
            for direction in DIRECTIONS:
                yield from (Truth(name, (direction,), own) for own in dict.fromkeys(self._strengths(name, direction)))

    def _strengths(self, name: str, direction: str) -> Iterator[float]:
        """Of a cluster or of spikes, from the faintest."""
        family, sign = self.design.family, 1 if direction == "high" else -1
        bound = self._effect_of(self.bound(direction))
        if self.exceed != 1:
            # Areas that lie just on the bound are all wrong to list.
            yield bound
        yield from (family.moved(bound, sign * sds) for sds in _STRENGTHS[name])
        # On a large map, stronger spikes are ever harder: they widen the fitted spread, and so lift ordinary areas.
        # They go on to the strongest that the study's own data could be showing.
        sds, extreme = _STRENGTHS[name][-1], self.extremes[direction == "high"]
        while name == "spikes" and sign * (extreme - family.moved(bound, sign * sds)) > 0 and sds < _STRONGEST:
            sds *= 2
            yield family.moved(bound, sign * sds)

    @cached_property
    def _areas(self) -> Ints:
        return np.flatnonzero(self.design.has_value)

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        geography = self.design.geography
        if not np.isnan(self.range_km):
            return field_loadings(geography.xy_km[self._areas], self.range_km)
        # Without locations, the field is noise that has spread over two steps of the neighbours.
        step = geography.adjacency + sparse.eye_array(len(geography), format="csr")
        spread = (step @ step)[self._areas]
        return sparse.diags_array(spread.power(2).sum(axis=1) ** -0.5) @ spread

    def _cluster(self, random: np.random.Generator) -> Ints:
        geography, centre = self.design.geography, random.choice(self._areas)
        if np.isnan(self.range_km):
            distances = dijkstra(geography.adjacency, indices=centre, unweighted=True)
        else:
            distances = np.hypot(*(geography.xy_km - geography.xy_km[centre]).T)
        nearest = np.lexsort([random.random(len(self._areas)), distances[self._areas]])
        return nearest[: max(1, round(len(nearest) / 10))]

    def _shift(self, effects: Floats, free: Bools, least: float = -_FARTHEST_SHIFT) -> float:
        """What the free areas' effects must gain for the map to have the study's level, as far as that can be."""
        family, areas = self.design.family, self._areas

        def excess(shift: float) -> float:
            return float((family.risks(effects + shift * free)[areas] - self.level) @ family.weights[areas])

        if excess(least) >= 0 or excess(_FARTHEST_SHIFT) <= 0:
            return least if excess(least) >= 0 else _FARTHEST_SHIFT
        return brentq(excess, least, _FARTHEST_SHIFT, xtol=1e-10)

    def _raised(self, truth: Truth, inside: Ints) -> Floats:
        rest, direction = ~np.isin(np.arange(len(self.design.size)), self._areas[inside]), truth.directions[0]
        effects = np.where(rest, 0.0, truth.strength)
        least = -_FARTHEST_SHIFT if self.design.gaussian else self._effect_of(self.level) + np.log(LEAST_RATIO)
        effects[rest] = self._shift(effects, rest, least)
        if not self.own_rates:
            # A level that chance has put past the bound would make every area right to list.
            effects[rest] = (np.minimum if direction == "high" else np.maximum)(
                effects[rest], self._effect_of(self.bound(direction))
            )
        elif effects[rest][0] in (least, _FARTHEST_SHIFT):
            effects += self._shift(effects, np.ones(len(effects), bool))
        return effects

    def draw(self, truth: Truth, random: np.random.Generator) -> Floats:
        count, effects = len(self._areas), np.zeros(len(self.design.size))
        if truth.name == "constant":
            effects += truth.strength
        elif truth.name == "cluster":
            effects = self._raised(truth, self._cluster(random))
        elif truth.name == "spikes":
            effects = self._raised(truth, random.choice(count, int(np.clip(count // 20, 1, 5)), replace=False))
        else:
            noise = random.standard_normal(count if truth.name == "independent" else self._loadings.shape[1])
            effects[self._areas] = self.tau * (noise if truth.name == "independent" else self._loadings @ noise)
            effects += self._shift(effects, np.ones(len(effects), bool))
        return np.where(self.design.has_value, self.design.family.risks(effects), np.nan)
