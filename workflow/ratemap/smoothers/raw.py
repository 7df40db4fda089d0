"""No smoothing."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.counts.observed import Observed
from ratemap.smoothers.interface import Fit, Method, Smoother
from ratemap.smoothers.poisson import exact_limits


class Raw(Smoother[Method]):
    """The data as they are. For counts, cases over expected; the likeliest ratio where some cells are hidden."""

    title = "Raw data"
    data = ("gaussian", "poisson")

    def _smooth(self, data: Floats, out: Floats) -> None:
        out[:] = self.design.values(data)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        counts = observed.likeliest(self.design.size, with_limits=True)
        counts[1:] = np.where(observed.suppressed, counts[1:], exact_limits(observed.shown))
        risk, lower, upper = self.design.values(counts)
        return Fit(risk, lower, upper)
