"""The distribution of counts given their total, which is the null distribution of a conditional test.

Arrays are periods x areas. With `axis=1` each period's total is fixed, and with `axis=None` only the grand total is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.families.base import Family

_MAX_SCALING_STEPS = 200


@dataclass(frozen=True)
class Multinomial:
    """Poisson counts given their totals."""

    name: ClassVar[str] = "multinomial"

    family: Family
    """The family of the counts, with one "area" for each area and period, in the order of `ravel`."""
    shape: tuple[int, ...]
    axis: int | None

    @cached_property
    def denominators(self) -> Floats:
        """The binomial denominators, which are 0 for Poisson counts and where there is no count."""
        return (np.nan_to_num(self.family.max_counts, posinf=0) * (self.family.size > 0)).reshape(self.shape)

    def totals(self, counts: Floats) -> Floats:
        """Return the sums that are fixed, as a column."""
        return counts.sum(axis=self.axis, keepdims=True)

    def variances(self, means: Floats) -> Floats:
        """Return the unconditional variances of counts with these means."""
        return means

    def tilt(self, means: Floats, ratios: Floats) -> Floats:
        """Return the means after their rates are multiplied by `ratios`."""
        return means * ratios

    def scale(self, means: Floats, totals: Floats) -> Floats:
        """Return the means tilted by a common ratio within each total, so that they add up to it."""
        return means * (totals / np.maximum(self.totals(means), 1e-300))

    def draw(self, means: Floats, totals: Floats, random: np.random.Generator) -> Ints:
        """Draw counts in proportion to the means, with a row for each of the totals, which are rounded."""
        probabilities = self.scale(means, np.ones(1)).reshape(len(totals), -1)
        return random.multinomial(np.rint(totals[:, 0]).astype(np.int64), probabilities * (1 - 1e-13))


class Hypergeometric(Multinomial):
    """Binomial counts given their totals."""

    name = "hypergeometric"

    def variances(self, means: Floats) -> Floats:
        """Return n p (1 - p) for the means n p."""
        return means * np.maximum(1 - means / np.maximum(self.denominators, 1e-300), 0)

    def tilt(self, means: Floats, ratios: Floats) -> Floats:
        """Return the means after their odds are multiplied by `ratios`."""
        means = np.minimum(means, self.denominators)
        return self.denominators * means * ratios / np.maximum(self.denominators + means * (ratios - 1), 1e-300)

    def scale(self, means: Floats, totals: Floats) -> Floats:
        """Return the means tilted by a common odds ratio within each total, which is found by iteration."""
        denominators = self.totals(self.denominators)
        for _ in range(_MAX_SCALING_STEPS):
            current = self.totals(means)
            if np.allclose(current, totals, rtol=1e-10, atol=0):
                break
            target_odds, odds = ((sums + 1e-12) / (denominators - sums + 1e-12) for sums in (totals, current))
            means = self.tilt(means, target_odds / odds)
        return means

    def draw(self, means: Floats, totals: Floats, random: np.random.Generator) -> Ints:
        """Draw binomial counts, and then add or remove cases at random until each row has its rounded total.

        Where all have one proportion, that is exactly a multivariate hypergeometric draw. The family draws each stratum
        apart, because an area's strata make its count vary less than one proportion would.
        """
        denominators = np.floor(self.denominators + 1e-6).astype(np.int64).reshape(len(totals), -1)
        drawn = self.family.simulate(self.family.as_risks(self.scale(means, totals).ravel()), random)
        cases = np.minimum(np.nan_to_num(drawn).astype(np.int64).reshape(denominators.shape), denominators)
        for row, row_denominators, total in zip(cases, denominators, np.rint(totals[:, 0]).astype(int), strict=True):
            shortfall = total - row.sum()
            urn = row_denominators - row if shortfall > 0 else row
            row += np.sign(shortfall) * random.multivariate_hypergeometric(urn, min(abs(shortfall), urn.sum()))
        return cases


GIVEN_TOTALS = {"poisson": Multinomial, "binomial": Hypergeometric}
"""The conditional distribution of each family of counts, by the family's name."""
