"""The non-spatial Bayes estimate of Gelman, Price and Lin (2000), section 3.2."""

from ratemap.arrays import Floats
from ratemap.smoothers.interface import Method, Smoother


class Bayes(Smoother[Method]):
    """The posterior mean under the independent truth, told its `tau` and `sigma`."""

    title = "Non-spatial Bayes"

    def _smooth(self, data: Floats, out: Floats) -> None:
        tau, sigma, _ = self.design.told
        out[:] = data * (tau**2 / (tau**2 + sigma**2 / self.design.size))
