"""Define the simulation scenarios under which the false discovery rate of a list of areas is measured."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.csgraph import dijkstra

from ratemap.arrays import Bools, Floats, Ints
from ratemap.families.base import MIN_RATIO
from ratemap.smoothers.interface import Design
from ratemap.smoothers.scenarios import field_loadings

DIRECTIONS = ("high", "low")
# Effect sizes are in standard errors of a typical area, so that they run from faint to obvious on any map.
_EFFECT_SIZES = {"cluster": (2.0, 4.0, 8.0), "spikes": (1.5, 3.0, 6.0)}
_MAX_EFFECT_SIZE = 1000
_MAX_SHIFT = 30.0


class Scenario(NamedTuple):
    """A scenario is one spatial pattern of true risks, at one strength."""

    name: str
    directions: tuple[str, ...]
    """The lists that the scenario tests: `high`, `low` or both."""
    strength: float = np.nan
    """On the link scale: the sd of the random effects, or the effect of the constant, the cluster or the spikes."""


@dataclass(frozen=True)
class Scenarios:
    """Iterating over this gives a study's scenarios, and `draw` simulates true risks under one of them."""

    design: Design
    level: float
    """The study's overall risk, such as its cases over its expected cases."""
    tau: float
    """The sd of the study's area effects."""
    range_km: float
    """The range of their spatial correlation, or NaN if the areas have no coordinates."""
    exceed: float
    internal_reference: bool
    """Whether areas are compared with the study's overall level, which is then the null risk in every scenario."""
    extremes: tuple[float, float] = (0.0, 0.0)
    """The lowest and highest unsmoothed effect among the larger half of the areas."""

    def bound(self, direction: str, level: float | Floats | None = None) -> Floats:
        """Return the risk beyond which an area is truly high or low, given any other reference `level`."""
        return self.design.family.threshold_risk(self.exceed if direction == "high" else 1 / self.exceed, level)

    def _median_effect(self, risk: float | Floats) -> float:
        """Return the effect, on the link scale, that gives the median area this risk."""
        effects = self.design.family.effects(np.full(len(self.design.size), risk))
        return float(np.median(effects[self._areas]))

    def __iter__(self) -> Iterator[Scenario]:
        """Yield the simulation scenarios: constant risk, independent and correlated effects, and planted effects."""
        if self.internal_reference or self.exceed == 1:
            yield Scenario("constant", DIRECTIONS, 0.0)
        else:
            for direction in DIRECTIONS:
                yield Scenario("constant", (direction,), self._median_effect(self.bound(direction)))
        yield from (Scenario(name, DIRECTIONS, self.tau) for name in ("independent", "correlated"))
        for name in _EFFECT_SIZES:
            for direction in DIRECTIONS:
                for strength in dict.fromkeys(self._strengths(name, direction)):
                    yield Scenario(name, (direction,), strength)

    def _strengths(self, name: str, direction: str) -> Iterator[float]:
        """Yield the effects to try for a cluster or for spikes, from the faintest to the strongest."""
        family = self.design.family
        sign = 1 if direction == "high" else -1
        bound = self._median_effect(self.bound(direction))
        if self.exceed != 1:
            # An area that lies exactly on the bound is a false discovery if it is listed.
            yield bound
        for effect_size in _EFFECT_SIZES[name]:
            yield (strength := family.shifted_effect(bound, sign * effect_size))
        # On a large map, stronger spikes are ever harder: they widen the fitted variance, and so lift ordinary areas.
        # They therefore go on up to the strongest that the observed data could be showing.
        extreme = self.extremes[direction == "high"]
        while name == "spikes" and sign * (extreme - strength) > 0 and effect_size < _MAX_EFFECT_SIZE:
            effect_size *= 2
            yield (strength := family.shifted_effect(bound, sign * effect_size))

    @cached_property
    def _areas(self) -> Ints:
        """Return the indices of the areas that have data."""
        return np.flatnonzero(self.design.has_value)

    @cached_property
    def _loadings(self) -> sparse.csr_array:
        """Return the matrix that turns white noise into a correlated field of variance 1 on the areas with data."""
        geography = self.design.geography
        if not np.isnan(self.range_km):
            return field_loadings(geography.xy_km[self._areas], self.range_km)
        # Without coordinates, the field is noise that has diffused over two steps of the neighbour graph.
        step = geography.adjacency + sparse.eye_array(len(geography), format="csr")
        diffused = (step @ step)[self._areas]
        return sparse.diags_array(diffused.power(2).sum(axis=1) ** -0.5) @ diffused

    def _cluster(self, random: np.random.Generator) -> Ints:
        """Return the tenth of the areas with data that lie nearest to a random one, as positions among them."""
        geography = self.design.geography
        centre = random.choice(self._areas)
        if np.isnan(self.range_km):
            distances = dijkstra(geography.adjacency, indices=centre, unweighted=True)
        else:
            distances = np.hypot(*(geography.xy_km - geography.xy_km[centre]).T)
        nearest = np.lexsort([random.random(len(self._areas)), distances[self._areas]])
        return nearest[: max(1, round(len(nearest) / 10))]

    def _shift(self, effects: Floats, free: Bools | bool = True, min_shift: float = -_MAX_SHIFT) -> float:
        """Return what to add to the `free` areas' effects for the map to have the study's level, or to come nearest."""
        family = self.design.family

        def excess(shift: float) -> float:
            """Return the risks' weighted total excess over the study's level, with the free effects shifted."""
            risks = family.risks(effects + shift * free)
            return float((risks[self._areas] - self.level) @ family.weights[self._areas])

        if excess(min_shift) >= 0:
            return min_shift
        return _MAX_SHIFT if excess(_MAX_SHIFT) <= 0 else brentq(excess, min_shift, _MAX_SHIFT, xtol=1e-10)

    def _planted_effects(self, scenario: Scenario, planted: Ints) -> Floats:
        """Return effects in which the planted areas have the scenario's strength, and the others offset them."""
        (direction,) = scenario.directions
        background = ~np.isin(np.arange(len(self.design.size)), self._areas[planted])
        effects = np.where(background, 0.0, scenario.strength)
        min_shift = self._median_effect(self.level) + np.log(MIN_RATIO) if self.design.family.is_count else -_MAX_SHIFT
        effects[background] = shift = self._shift(effects, background, min_shift)
        if not self.internal_reference:
            # An overall level that chance has put past the bound would make every area a true discovery.
            nearer = min if direction == "high" else max
            effects[background] = nearer(shift, self._median_effect(self.bound(direction)))
        elif shift in (min_shift, _MAX_SHIFT):
            effects += self._shift(effects)
        return effects

    def draw(self, scenario: Scenario, random: np.random.Generator) -> Floats:
        """Return one map of true risks, at the study's overall level if possible. An area without data has NaN."""
        count = len(self._areas)
        effects = np.zeros(len(self.design.size))
        if scenario.name == "constant":
            effects += scenario.strength
        elif scenario.name == "cluster":
            effects = self._planted_effects(scenario, self._cluster(random))
        elif scenario.name == "spikes":
            spikes = random.choice(count, int(np.clip(count // 20, 1, 5)), replace=False)
            effects = self._planted_effects(scenario, spikes)
        else:
            noise = random.standard_normal(count if scenario.name == "independent" else self._loadings.shape[1])
            effects[self._areas] = self.tau * (noise if scenario.name == "independent" else self._loadings @ noise)
            effects += self._shift(effects)
        return np.where(self.design.has_value, self.design.family.risks(effects), np.nan)
