"""No smoothing."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Fit, Method, Smoother


class Raw(Smoother[Method]):
    """The data as they are. For counts, cases over expected; the likeliest ratio where some cells are hidden."""

    title = "Raw data"
    data = ("gaussian", "poisson", "binomial")

    def _smooth(self, data: Floats, out: Floats) -> None:
        out[:] = self.design.values(data)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        risk, lower, upper = np.where(self.design.has_value, self.design.family.raw(observed), np.nan)
        return Fit(risk, lower, upper)
