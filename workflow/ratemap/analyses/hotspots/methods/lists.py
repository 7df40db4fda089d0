"""The probabilities by which areas are listed, for the real map and for simulated ones alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratemap.analyses.hotspots.methods.truths import Truth, Truths
from ratemap.arrays import Bools, Floats
from ratemap.counts.expected import overall_level
from ratemap.counts.observed import Observed
from ratemap.smoothers.interface import Probabilistic
from ratemap.streams import stream

# A risk that lies on a bound but for rounding is not past it.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Lister:
    smoother: Probabilistic[Any]
    truths: Truths
    place: tuple[Any, ...]
    """The seed and names of the simulation's random streams."""

    def scale(self, observed: Observed) -> float:
        """What a relative risk of 1 is on the scale of the design, had expected counts been made from this map."""
        expected = self.smoother.design.size
        if not self.truths.own_rates:
            return 1.0
        if observed.suppressed.any():
            return overall_level(observed, expected)
        return float(np.nansum(observed.low) / expected[observed.informative].sum())

    def chances(self, observed: Observed, scale: float) -> dict[str, Floats]:
        """Of a high risk and of a low one. They are 0 for an area without a count, which is never listed."""
        if not np.nansum(observed.low) > 0:
            return dict.fromkeys(("high", "low"), np.zeros(len(observed.low)))
        bounds = dict.fromkeys(scale * self.truths.bound(direction) for direction in ("high", "low"))
        above = np.where(observed.informative, self.smoother.exceedance(observed, list(bounds)), np.nan)
        return {"high": np.nan_to_num(above[0]), "low": np.nan_to_num(1 - above[-1])}

    def judge(self, risks: Floats, random: np.random.Generator) -> dict[str, tuple[Floats, Bools]]:
        """One map of counts drawn from the risks: each direction's probabilities, and which areas are truly so."""
        design = self.smoother.design
        observed = design.observe(random.poisson(np.minimum(np.nan_to_num(risks) * design.size, 1e15)).astype(float))
        chances, exceed = self.chances(observed, self.scale(observed)), self.truths.exceed * (1 + _ROUNDING)
        return {"high": (chances["high"], risks > exceed), "low": (chances["low"], risks < 1 / exceed)}

    def trial(self, truth: Truth, number: int) -> dict[str, tuple[Floats, Bools]]:
        random = stream(*self.place, truth.name, *truth.directions, f"{truth.strength:.3g}", number)
        return self.judge(self.truths.draw(truth, random), random)
