"""Compute the exceedance probabilities by which areas are listed, in one way for real and for simulated maps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ratemap.analyses.hotspots.methods.scenarios import DIRECTIONS, Scenario, Scenarios
from ratemap.arrays import Bools, Floats
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Probabilistic
from ratemap.streams import random_stream

# A risk that lies on a bound but for rounding is not past it.
_ROUNDING = 1e-6


class Screened(NamedTuple):
    """These are, by area of a simulated map, the probability of being high (or low) and whether it truly is."""

    probabilities: Floats
    is_true: Bools


@dataclass(frozen=True)
class Screen:
    """A screen applies one smoother to a study's real map and to the maps simulated under its scenarios."""

    smoother: Probabilistic[Any]
    scenarios: Scenarios
    stream_key: tuple[Any, ...]
    """The seed and names of the simulation's random streams."""
    converged: bool = True
    """Whether the fit that gave the scenarios their sd converged."""

    def probabilities(self, observed: Observed, level: float | None = None) -> dict[str, Floats]:
        """Return each area's posterior probabilities of a `high` and of a `low` risk, relative to the reference level.

        Both are 0 for an area without data, which is never listed.
        """
        if not np.nan_to_num(observed.low).any():
            return dict.fromkeys(DIRECTIONS, np.zeros(len(observed.low)))
        bounds = dict.fromkeys(float(self.scenarios.bound(direction, level)) for direction in DIRECTIONS)
        above = np.where(observed.informative, self.smoother.exceedance(observed, list(bounds)), np.nan)
        return {"high": np.nan_to_num(above[0]), "low": np.nan_to_num(1 - above[-1])}

    def simulate(self, risks: Floats, random: np.random.Generator) -> dict[str, Screened]:
        """Draw one map of data from the true risks, suppress it as the study's is, and screen it in each direction."""
        design = self.smoother.design
        observed = design.observe(design.family.simulate(risks, random))
        # With internal standardisation, the expected counts would have been recomputed from this map.
        level = design.family.overall_risk(observed) if self.scenarios.internal_reference else None
        probabilities = self.probabilities(observed, level)
        return {
            "high": Screened(probabilities["high"], risks > self.scenarios.bound("high") + _ROUNDING),
            "low": Screened(probabilities["low"], risks < self.scenarios.bound("low") - _ROUNDING),
        }

    def replicate(self, scenario: Scenario, number: int) -> dict[str, Screened]:
        """Simulate and screen the scenario's map of this number, from a random stream that no other map uses."""
        names = [scenario.name, *scenario.directions, f"{scenario.strength:.3g}"]
        random = random_stream(*self.stream_key, *names, number)
        return self.simulate(self.scenarios.draw(scenario, random), random)
