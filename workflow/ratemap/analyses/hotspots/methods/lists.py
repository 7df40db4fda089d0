"""The probabilities by which areas are listed, for the real map and for simulated ones alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratemap.analyses.hotspots.methods.truths import DIRECTIONS, Truth, Truths
from ratemap.arrays import Bools, Floats
from ratemap.ingest.observed import Observed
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

    def level(self, observed: Observed) -> float:
        """What the usual risk is on the scale of the design, had expected counts been made from this map."""
        family = self.smoother.design.family
        return family.level(observed) if self.truths.own_rates else family.usual

    def chances(self, observed: Observed, level: float | None = None) -> dict[str, Floats]:
        """Of a high risk and of a low one. They are 0 for an area without data, which is never listed."""
        if not np.nan_to_num(observed.low).any():
            return dict.fromkeys(DIRECTIONS, np.zeros(len(observed.low)))
        bounds = dict.fromkeys(float(self.truths.bound(direction, level)) for direction in DIRECTIONS)
        above = np.where(observed.informative, self.smoother.exceedance(observed, list(bounds)), np.nan)
        return {"high": np.nan_to_num(above[0]), "low": np.nan_to_num(1 - above[-1])}

    def judge(self, risks: Floats, random: np.random.Generator) -> dict[str, tuple[Floats, Bools]]:
        """One map of data drawn from the risks: each direction's probabilities, and which areas are truly so."""
        design = self.smoother.design
        observed = design.observe(design.family.draw(risks, random))
        chances, (above, below) = self.chances(observed, self.level(observed)), map(self.truths.bound, DIRECTIONS)
        return {
            "high": (chances["high"], risks > above + _ROUNDING),
            "low": (chances["low"], risks < below - _ROUNDING),
        }

    def trial(self, truth: Truth, number: int) -> dict[str, tuple[Floats, Bools]]:
        random = stream(*self.place, truth.name, *truth.directions, f"{truth.strength:.3g}", number)
        return self.judge(self.truths.draw(truth, random), random)
