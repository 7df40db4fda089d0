"""The unsmoothed estimates, as a smoother."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Fit, Method, Smoother


class Raw(Smoother[Method]):
    """The data as they are. For counts, cases over expected; by maximum likelihood if some cells are suppressed."""

    title = "Raw data"

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the unsmoothed risks of each row of `data`, with NaN for an area without a value."""
        out[:] = self.design.values(data)

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the unsmoothed risks with their exact or likelihood-ratio 95% confidence limits."""
        risk, lower, upper = np.where(self.design.has_value, self.design.family.unsmoothed(observed), np.nan)
        return Fit(risk, lower, upper)
