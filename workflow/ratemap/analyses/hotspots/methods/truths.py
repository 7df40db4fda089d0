"""The true maps under which a list's error is measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ratemap.arrays import Floats, Ints
from ratemap.smoothers.interface import Design
from ratemap.smoothers.truths import field_loadings

DIRECTIONS = ("high", "low")
# Strengths are tried in sds of a typical area's count, so that they run from faint to plain on any map.
_STRENGTHS = {"cluster": (2.0, 4.0, 8.0), "spikes": (1.5, 3.0, 6.0)}
_LEAST_RISK = 0.05


class Truth(NamedTuple):
    name: str
    directions: tuple[str, ...]
    """The lists that it tests."""
    strength: float = np.nan
    """The sd of the log risks, or the relative risk of the cluster or the spikes."""


@dataclass(frozen=True)
class Truths:
    """Relative risks for the areas that have a count, which give the study's total wherever they can."""

    design: Design
    level: float
    """The study's cases over its expected cases."""
    tau: float
    range_km: float
    exceed: float
    own_rates: bool
    """Whether the expected counts come from the study's own rates, so that the level is 1 whatever the truth."""
    extremes: tuple[float, float] = (1.0, 1.0)
    """The least and greatest ratio among the larger half of the areas."""

    def bound(self, direction: str) -> float:
        return self.exceed if direction == "high" else 1 / self.exceed

    def __iter__(self) -> Iterator[Truth]:
        if self.own_rates or self.exceed == 1:
            yield Truth("constant", DIRECTIONS, 1.0)
        else:
            yield from (Truth("constant", (direction,), self.bound(direction)) for direction in DIRECTIONS)
        yield from (Truth(name, DIRECTIONS, self.tau) for name in ("independent", "correlated"))
        for name in _STRENGTHS:
            for direction in DIRECTIONS:
                yield from (Truth(name, (direction,), risk) for risk in dict.fromkeys(self._risks(name, direction)))

    def _risks(self, name: str, direction: str) -> Iterator[float]:
        """Of a cluster or of spikes, from the faintest."""
        bound, sign = self.bound(direction), 1 if direction == "high" else -1
        sd = sign / (2 * math.sqrt(np.median(self._expected) * bound))

        def risk(sds: float) -> float:
            return round(bound * max(1 + sds * sd, math.sqrt(_LEAST_RISK)) ** 2, 4)

        if self.exceed != 1:
            # Areas that lie just on the bound are all wrong to list.
            yield bound
        yield from map(risk, _STRENGTHS[name])
        # On a large map, stronger spikes are ever harder: they widen the fitted spread, and so lift ordinary areas.
        # They go on to the strongest that the study's own counts could be showing.
        sds, extreme = _STRENGTHS[name][-1], self.extremes[direction == "high"]
        while name == "spikes" and sign * (extreme - risk(sds)) > 0 and risk(2 * sds) != risk(sds):
            sds *= 2
            yield risk(sds)

    @cached_property
    def _areas(self) -> Ints:
        return np.flatnonzero(self.design.has_value)

    @cached_property
    def _expected(self) -> Floats:
        return self.design.size[self._areas]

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

    def _raised(self, truth: Truth, inside: Ints) -> Floats:
        expected, direction = self._expected, truth.directions[0]
        share = expected[inside].sum() / expected.sum()
        rest = (self.level - truth.strength * share) / (1 - share)
        if not self.own_rates:
            # A level that chance has put past the bound would make every area right to list.
            rest = (min if direction == "high" else max)(rest, self.bound(direction))
        risks = np.full(len(expected), max(rest, _LEAST_RISK * self.level))
        risks[inside] = truth.strength
        return self._scaled(risks) if self.own_rates and rest < _LEAST_RISK else risks

    def _scaled(self, risks: Floats) -> Floats:
        return risks * (self.level * self._expected.sum() / (risks @ self._expected))

    def draw(self, truth: Truth, random: np.random.Generator) -> Floats:
        count, risks = len(self._areas), np.full(len(self.design.size), np.nan)
        if truth.name == "constant":
            own = np.full(count, truth.strength)
        elif truth.name == "independent":
            own = self._scaled(np.exp(self.tau * random.standard_normal(count)))
        elif truth.name == "correlated":
            own = self._scaled(np.exp(self.tau * (self._loadings @ random.standard_normal(self._loadings.shape[1]))))
        elif truth.name == "cluster":
            own = self._raised(truth, self._cluster(random))
        else:
            own = self._raised(truth, random.choice(count, int(np.clip(count // 20, 1, 5)), replace=False))
        risks[self._areas] = own
        return risks
