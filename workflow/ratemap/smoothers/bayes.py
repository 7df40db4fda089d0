"""The non-spatial Bayes estimate of Gelman, Price and Lin (2000), section 3.2."""

import numpy as np

from ratemap.arrays import Floats
from ratemap.smoothers.interface import Method, Smoother


class Bayes(Smoother[Method]):
    """The posterior mean for independent true values with known `tau` and `sigma`. No value gives the mean."""

    title = "Non-spatial Bayes"
    families = ("gaussian",)
    needs_variation = True

    def _smooth(self, data: Floats, out: Floats) -> None:
        tau, sigma, _ = self.design.known_model
        has_value = self.design.has_value
        noise = sigma**2 / np.where(has_value, self.design.size, 1)
        out[:] = np.where(has_value, data * (tau**2 / (tau**2 + noise)), 0)
