"""A toy family, which test_adding.py adds to a copy of the library: each value is a mean of exponential times.

It is for `measurements` on the `log` scale with `sd: 1`, so that `size` is the number n of times. With d the
standardised log of their mean and e the effect, n exp(d - e) is gamma with shape n.
"""

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, gammaln

from ratemap._jit import jit_inline
from ratemap.families.gaussian import Gaussian
from ratemap.families.likelihood import Kernels


@jit_inline
def _log_likelihood(low, high, terms, effect, exp_effect):
    log_mean, n, constant = terms[0], terms[1], terms[2]
    total = n * np.exp(log_mean - effect)
    return constant + n * (log_mean - effect) - total, total - n, total, effect


class Exponential(Gaussian):
    kernels = Kernels(_log_likelihood)
    wording = Gaussian.wording._replace(data="times", distribution="exponential", plural="times", noun="mean time")

    @property
    def _n(self):
        return np.where(self.size > 0, self.size, np.nan)

    def _likelihood(self, observed):
        normal = super()._likelihood(observed)
        constants = np.nan_to_num(self._n * np.log(self._n) - gammaln(self._n))
        terms = np.column_stack([normal.guess, normal.information, constants]).ravel()
        return normal._replace(terms=terms)

    def simulate(self, risks, random):
        return np.nan_to_num(risks) + np.log(random.gamma(np.fmax(self._n, 1)) / self._n)

    def confidence_limits(self, data):
        return tuple(data - np.log(gammaincinv(self._n, level) / self._n) for level in (0.975, 0.025))

    def tail_probabilities(self, observed, risk):
        total = self._n * np.exp(observed.low - risk)
        return gammaincc(self._n, total), gammainc(self._n, total)

    def detectable_risk(self, data, power):
        return data - np.log(gammainccinv(self._n, power) / self._n)

    def funnel_limit(self, sizes, level):
        return self.scale.values(np.log(gammaincinv(sizes, level) / sizes))
