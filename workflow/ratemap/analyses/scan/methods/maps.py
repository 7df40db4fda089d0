"""The map that is scanned, and maps like it on which nothing clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ratemap.arrays import Floats, Ints
from ratemap.families.base import Binomial
from ratemap.ingest.expected import overall_level
from ratemap.ingest.observed import Observed, observed_in
from ratemap.privacy.suppression_rule import Hiding

_SCALINGS = 200


@dataclass(frozen=True)
class Maps:
    """Arrays are periods x areas, with 0 where there is no count. A hidden cell has its mean under the null."""

    observed: Observed
    """One period after another."""
    means: Floats
    """Under the null."""
    by_period: bool
    """Whether each period's total is given."""

    @classmethod
    def of(cls, periods: Sequence[pd.DataFrame], by_period: bool) -> Self:
        """From each period's table of expected counts."""
        parts = [observed_in(table) for table in periods]
        means = np.array(
            [np.where(one.informative, table["expected"], 0) for one, table in zip(parts, periods, strict=True)]
        )
        observed = Observed.joined(parts)
        if by_period:
            levels = [overall_level(one, own) if own.any() else 0.0 for one, own in zip(parts, means, strict=True)]
            return cls(observed, means * np.array(levels)[:, None], True)
        return cls(observed, means * overall_level(observed, means.ravel()), False)

    def _filled(self, observed: Observed) -> Floats:
        cases = observed.given_means(np.maximum(self.means.ravel(), 1e-300))
        return np.where(self.means > 0, np.nan_to_num(cases).reshape(self.means.shape), 0.0)

    def _totals(self, values: Floats) -> Floats:
        return values.sum(axis=1, keepdims=True) if self.by_period else values.sum(keepdims=True)

    @cached_property
    def trials(self) -> Floats:
        """0 for Poisson counts."""
        trials = self.observed.trials
        return np.zeros(self.means.shape) if trials is None else trials.reshape(self.means.shape) * (self.means > 0)

    @cached_property
    def _family(self) -> Binomial:
        """For shares. An area's strata make its count vary less than one share would."""
        return Binomial(self.means.ravel(), self.observed.all_cells)

    def tilted(self, values: Floats, ratios: Floats) -> Floats:
        """Counts times the ratios; for shares, their odds are."""
        if not self.trials.any():
            return values * ratios
        values = np.minimum(values, self.trials)
        return self.trials * values * ratios / np.maximum(self.trials + values * (ratios - 1), 1e-300)

    def _scaled(self, values: Floats, totals: Floats) -> Floats:
        if not self.trials.any():
            return values * (totals / np.maximum(self._totals(values), 1e-300))
        all_trials = self._totals(self.trials)
        for _ in range(_SCALINGS):
            now = self._totals(values)
            if np.allclose(now, totals, rtol=1e-10, atol=0):
                break
            odds = [(own + 1e-12) / (all_trials - own + 1e-12) for own in (totals, now)]
            values = self.tilted(values, odds[0] / odds[1])
        return values

    def _dealt(self, means: Floats, totals: Ints, random: np.random.Generator) -> Ints:
        """A row of counts for each total."""
        if not self.trials.any():
            chances = self._scaled(means, np.ones(1)).reshape(len(totals), -1)
            return random.multinomial(totals, chances * (1 - 1e-13))
        trials = np.floor(self.trials + 1e-6).astype(np.int64).reshape(len(totals), -1)
        risks = self._family.as_risks(self._scaled(means, self._totals(self.cases)).ravel())
        cases = np.minimum(
            np.nan_to_num(self._family.draw(risks, random)).astype(np.int64).reshape(trials.shape), trials
        )
        # Cases are then added or taken at random. Where all have one share, that is exactly the hypergeometric draw.
        for own, room, total in zip(cases, trials, totals, strict=True):
            pool, gap = (room - own if total > own.sum() else own), total - own.sum()
            own += np.sign(gap) * random.multivariate_hypergeometric(pool, min(abs(gap), pool.sum()))
        return cases

    @cached_property
    def cases(self) -> Floats:
        return self._filled(self.observed)

    @cached_property
    def expected(self) -> Floats:
        """Scaled to the cases."""
        return self._scaled(self.means, self._totals(self.cases))

    @property
    def mostly_shown(self) -> bool:
        """Whether nine in ten of the cases lie in cells that are shown."""
        return bool(np.nansum(self.observed.low) - self.observed.hidden_cells.low.sum() >= 0.9 * self.cases.sum())

    @cached_property
    def _hiding(self) -> Hiding | None:
        return Hiding.of(self.observed, self.means.ravel())

    def draw(self, shares: Floats, random: np.random.Generator) -> Floats:
        """The study's cases dealt out in proportion to `shares`, and then hidden and filled in as its own were."""
        totals = self._totals(self.cases)
        whole = np.rint(totals[:, 0]).astype(np.int64)
        cases = self._dealt(shares, whole, random).reshape(shares.shape).astype(float)
        if self._hiding:
            cases = self._filled(self._hiding.hide(np.where(self.observed.informative, cases.ravel(), np.nan)))
        return cases if (self._totals(cases) == totals).all() else self._scaled(cases, totals)

    def dispersion(self, cases: Floats) -> float:
        """Pearson's statistic over the areas and periods, for each of them."""
        variances = self._variances(self.expected)
        used = variances > 0
        return float(((cases - self.expected)[used] ** 2 / variances[used]).mean())

    def _variances(self, means: Floats) -> Floats:
        return means * np.maximum(1 - means / np.maximum(self.trials, 1e-300), 0) if self.trials.any() else means

    @cached_property
    def passing_sd(self) -> float:
        """The sd of the log risks from period to period, about each area's own level."""
        level = self.cases.sum(axis=0) / np.maximum(self.expected.sum(axis=0), 1e-300)
        free = 1 - self.expected / np.maximum(self.expected.sum(axis=0), 1e-300)
        means = self.expected * level
        variances = self._variances(means)
        excess = ((self.cases - means) ** 2 - variances * free).sum() / max((variances**2 * free).sum(), 1e-300)
        return float(np.sqrt(np.log1p(max(excess, 0)))) if len(means) > 1 else 0.0
