"""What every family of data provides.

A model gives each area an *effect*: its log relative risk, its log odds ratio, or its standardised value. A smoother
gives its *risk*: its fitted cases over its expected cases or, for a measurement, the effect itself. Unless a method
says otherwise, an array has one value for each area.

Everything that depends on how much the data vary about their mean is a method here, and the engines see it only
through `likelihood`. A dispersion would therefore be one more field of a family, beside `size`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratemap.arrays import Bools, Floats, Ints
from ratemap.families import FAMILIES
from ratemap.families.likelihood import Kernels, Likelihood
from ratemap.families.units import Units
from ratemap.families.wording import Wording
from ratemap.ingest.observed import AreaCells, Observed

Z_95 = float(ndtri(0.975))
MIN_RATIO = 0.05
"""No simulated mean count, or mean number of trials without a case, is a smaller fraction of its usual value."""
_FUNNEL_POINTS = 200
_FUNNEL_MARGIN = 1.2


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of one map's data, given its areas' risks."""

    name: ClassVar[str]
    """The family's key in `FAMILIES`, which is the name of its module."""
    kernels: ClassVar[Kernels]
    wording: ClassVar[Wording]
    is_count: ClassVar[bool] = False
    """Whether the data are counts, which may be suppressed, and the risks are ratios that cannot be negative."""
    has_denominators: ClassVar[bool] = False
    """Whether each count is a part of its population, so that its rate does not grow with the length of a period."""
    null_risk: ClassVar[float] = 0.0
    """The risk of an area that is as expected."""
    reported_name: ClassVar[str] = "value"
    """What `reported` returns, as the name of a variable."""

    size: Floats
    """Each area's expected count, or its measurement's precision; 0 if it has none."""

    def __init_subclass__(cls) -> None:
        """Name each family after the module that defines it."""
        cls.name = cls.__module__.rpartition(".")[2]

    # The likelihood.

    @classmethod
    def code(cls) -> int:
        """Return the number by which compiled code knows the family: its place among the names in sorted order."""
        return sorted(FAMILIES).index(cls.name)

    def likelihood(self, observed: Observed, order: Ints | None = None) -> Likelihood:
        """Return the likelihood of these data. With `order`, its area k is the map's area `order[k]`."""
        likelihood = self._likelihood(observed)
        return likelihood if order is None else likelihood.take(order)

    @abstractmethod
    def _likelihood(self, observed: Observed) -> Likelihood:
        """Return the likelihood of these data, in the map's order."""

    @abstractmethod
    def information(self, risks: Floats) -> Floats:
        """Return the Fisher information on each effect at these risks. For a count, that is also its variance."""

    @abstractmethod
    def working_residuals(self, observed: Observed, risks: float | Floats) -> tuple[Floats, Floats]:
        """Return each area's working residual about these risks, on the scale of the effects, and its precision."""

    @abstractmethod
    def overall_risk(self, observed: Observed) -> float:
        """Return the estimate of the one risk that all areas would share."""

    @property
    def weights(self) -> Floats:
        """The weight of each area's risk in the study's overall risk."""
        return self.size

    @staticmethod
    def known_cases(likelihood: Likelihood) -> float:
        """Return how many cases surely inform the overall risk. It is infinite if the data are not counts."""
        return math.inf

    # The link between effects and risks.

    @staticmethod
    @abstractmethod
    def risks_at(likelihood: Likelihood, effects: Floats) -> Floats:
        """Return the risks at these effects, whose last axis runs over the likelihood's areas."""

    @staticmethod
    @abstractmethod
    def effects_at(likelihood: Likelihood, risks: Floats) -> Floats:
        """Return the effects that give these risks. This is the inverse of `risks_at`."""

    @cached_property
    def blank_likelihood(self) -> Likelihood:
        """The likelihood of a map of zeros, for what does not depend on the data."""
        return self.likelihood(self.fully_observed(np.zeros(len(self.size))))

    def risks(self, effects: Floats) -> Floats:
        """Return the risks at these effects, whose last axis runs over the areas."""
        return self.risks_at(self.blank_likelihood, effects)

    def effects(self, risks: Floats) -> Floats:
        """Return the effects that give these risks, whose last axis runs over the areas."""
        return self.effects_at(self.blank_likelihood, risks)

    @abstractmethod
    def as_risks(self, data: Floats) -> Floats:
        """Return the risks at which these data would be the means. The last axis runs over the areas."""

    @abstractmethod
    def threshold_risk(self, ratio: float, level: float | Floats | None = None) -> Floats:
        """Return the risk whose rate or value is `ratio` times that at `level`, by default the study's own."""

    # Simulation.

    @abstractmethod
    def simulate(self, risks: Floats, random: np.random.Generator) -> Floats:
        """Simulate one map of data. A risk may be NaN for an area whose datum is not wanted."""

    def fully_observed(self, data: Floats) -> Observed:
        """Return a map of data as it is observed when nothing is suppressed."""
        return Observed(data, data)

    def scenario_risks(self, effects: Floats, level: float) -> Floats:
        """Return the true risks of a simulated map with these effects, in a study whose overall risk is `level`."""
        return self.risks(effects)

    @abstractmethod
    def shifted_effect(self, effect: float, sds: float) -> float:
        """Return the effect that lies so many standard deviations of a typical area's datum above `effect`."""

    @property
    def max_counts(self) -> Floats:
        """The largest datum that each area could have: its denominator (NaN without one), or else infinity."""
        return np.full(len(self.size), np.inf)

    # Exact limits and tests.

    @abstractmethod
    def confidence_limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the exact lower and upper 95% confidence limits for the mean of each datum."""

    def max_likelihood_counts(self, observed: Observed, with_limits: bool = False) -> Floats:
        """Return three rows: the maximum likelihood estimate of each datum's mean, and its 95% confidence limits.

        A reported datum is its own estimate. Only a partly suppressed count has limits here, and only on request.
        """
        return np.vstack([observed.reported, np.full((2, len(self.size)), np.nan)])

    def unsmoothed(self, observed: Observed) -> Floats:
        """Return three rows: each area's unsmoothed risk, and its lower and upper 95% confidence limits."""
        estimates = self.max_likelihood_counts(observed, with_limits=True)
        estimates[1:] = np.where(observed.suppressed, estimates[1:], self.confidence_limits(observed.reported))
        return self.as_risks(estimates)

    @abstractmethod
    def tail_probabilities(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities at `risk` of data at least as high as each area's, and at least as low.

        A suppressed count is taken at whichever end of its range gives the larger probability.
        """

    @abstractmethod
    def detectable_risk(self, data: Floats, power: float) -> Floats:
        """Return the risk at which each area's datum would be at least `data`, with the probability `power`."""

    def funnel_limits(self, levels: Mapping[str, float]) -> tuple[Floats, dict[str, Floats]]:
        """Return sizes that span the areas', and under each name the control limit of that probability at each size.

        The limits are ratios to the expected count, or values for measurements.
        """
        smallest = self.size[self.size > 0].min() / _FUNNEL_MARGIN
        sizes = np.geomspace(smallest, self.size.max() * _FUNNEL_MARGIN, _FUNNEL_POINTS)
        return sizes / self.effect_unit**2, {name: self.funnel_limit(sizes, level) for name, level in levels.items()}

    @abstractmethod
    def funnel_limit(self, sizes: Floats, level: float) -> Floats:
        """Return the limit at each size beyond which a datum's tail probability is under `level`, or 1 - `level`."""

    def precise(self, observed: Observed, posterior: Floats | None) -> Bools | None:
        """Return which areas' estimates are precise enough to quote, or None if the family has no such rule.

        `posterior` has three rows: the risks and their 95% credible limits. Without it, the rule is applied to the
        unsmoothed estimates.
        """
        return None

    # Units.

    @property
    @abstractmethod
    def effect_scale(self) -> str:
        """The scale on which effects add to a rate or value: `log`, `logit` or `plain`."""

    @property
    def effect_unit(self) -> float:
        """How much one unit of effect is on `effect_scale`."""
        return 1.0

    def reported(self, risks: Floats) -> Floats:
        """Return the risks as draws and audits report them: relative risks, or values for measurements."""
        return risks

    def units(self, table: pd.DataFrame, per: float) -> Units:
        """Return the units of the results for one outcome's rows of expected counts, with rates per `per`."""
        return Units(self, table, per)

    @classmethod
    def label_columns(cls, average: float) -> dict[str, Any]:
        """Return the columns that mark a result table as this family's, given the study's overall `rate`."""
        return {"data": cls.wording.data, "average": average}

    @staticmethod
    def display(row: pd.Series) -> tuple[float, str, str]:
        """Return the factor by which `rate` is shown, its unit and its scale, from a row that has `label_columns`."""
        return 1.0, "", "log"


class CountFamily(Family):
    """A family of counts, whose risk is the mean count over the expected count."""

    is_count = True
    null_risk = 1.0
    reported_name = "risk"

    @staticmethod
    @abstractmethod
    def link(rates: Floats) -> Floats:
        """Return the link function of rates per person. It is infinite at the ends of their range."""

    @staticmethod
    @abstractmethod
    def inverse_link(linked: Floats) -> Floats:
        """Return the rates per person whose `link` is `linked`."""

    @staticmethod
    @abstractmethod
    def variance(rates: Floats) -> Floats:
        """Return the variance of one person's count at these rates, which is also their derivative in the link."""

    @abstractmethod
    def split_totals(self, totals: Ints, cells: AreaCells, random: np.random.Generator) -> Floats:
        """Simulate the count in each of the family's cells, given the areas' totals."""

    @staticmethod
    @abstractmethod
    def is_precise(cases: Floats, denominator: Floats, rate: Floats, lower: Floats, upper: Floats) -> Bools:
        """Return which rates per person and 95% limits meet the National Center for Health Statistics' rule."""

    @abstractmethod
    def _maximise(self, likelihood: Likelihood, areas: Ints, with_limits: bool) -> Floats:
        """Return the maximum likelihood estimates of the mean counts of partly suppressed `areas`.

        The result is 3 x areas: the estimate, and its 95% likelihood-ratio limits, which are NaN unless `with_limits`.
        Each of the areas must have at least one case.
        """

    def max_likelihood_counts(self, observed: Observed, with_limits: bool = False) -> Floats:
        """Return three rows: each mean count's maximum likelihood estimate and 95% likelihood-ratio limits.

        Only a partly suppressed count has limits, and only if `with_limits`. All are NaN for a count that may be small.
        """
        estimates = super().max_likelihood_counts(observed)
        areas = np.flatnonzero(observed.suppressed & observed.has_ratio)
        if len(areas):
            estimates[:, areas] = self._maximise(self.likelihood(observed), areas, with_limits)
        return estimates

    def working_residuals(self, observed: Observed, risks: float | Floats) -> tuple[Floats, Floats]:
        """Return (count - mean) / variance, and the variance. A suppressed cell has its mean within its range."""
        means = risks * self.size
        variances = self.information(np.broadcast_to(risks, self.size.shape))
        excess = observed.imputed_counts(means) - means
        return np.divide(excess, variances, np.full(len(means), np.nan), where=variances > 0), variances

    def as_risks(self, data: Floats) -> Floats:
        """Return the counts over the expected counts, and NaN where none is expected."""
        return np.divide(data, self.size, np.full(data.shape, np.nan), where=self.size > 0)

    def threshold_risk(self, ratio: float, level: float | Floats | None = None) -> Floats:
        """Return the relative risk that is `ratio` times `level`, which is 1 by default."""
        return ratio * np.asarray(self.null_risk if level is None else level)
