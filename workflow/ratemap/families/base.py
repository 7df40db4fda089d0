"""How a study's data arise from its areas' risks: as Poisson counts, as shares of a whole, or as measurements.

A model gives each area an effect: its log relative risk, its log odds ratio, or its standardised value. A smoother
gives its risk: its fitted cases over its expected cases or, for a measurement, the effect itself.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import betainc, betaincinv, expit, gammainc, gammaincc, gammaincinv, logit, ndtr, ndtri

from ratemap.arrays import Floats, Ints, sums_by
from ratemap.ingest.expected import overall_level
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.ingest.scale import Scale

if TYPE_CHECKING:
    from ratemap.families.likelihood import Likelihood

Z_95 = float(ndtri(0.975))
LEAST_RATIO = 0.05
"""No simulated count, or number of trials without a case, is a smaller part of the usual one."""


def exact_limits(cases: Floats) -> tuple[Floats, Floats]:
    """Garwood's 95% limits for the mean of a count."""
    lower = np.where(cases == 0, 0.0, gammaincinv(np.where(cases == 0, 1, cases), 0.025))
    return lower, gammaincinv(cases + 1, 0.975)


@dataclass(frozen=True)
class Family(ABC):
    name: ClassVar[str]
    usual: ClassVar[float] = 1.0
    """The risk of an area that is as expected."""

    size: Floats
    """Each area's expected count, or its measurement's precision; 0 if it has none."""

    def likelihood(self, observed: Observed, order: Ints) -> "Likelihood":
        return observed.likelihood(self.size, order)

    @property
    def weights(self) -> Floats:
        """Of the areas' risks in the study's level."""
        return self.size

    def observed(self, data: Floats) -> Observed:
        """For a map with nothing hidden."""
        return Observed(data, data)

    def level(self, observed: Observed) -> float:
        """The likeliest risk, if every area has the same."""
        return overall_level(observed, self.size)

    def bound(self, ratio: float, level: float | Floats | None = None) -> Floats:
        """The risk that is so many times the study's, or a map's whose `level` is another."""
        return ratio * np.asarray(self.usual if level is None else level)

    def as_risks(self, data: Floats) -> Floats:
        return np.divide(data, self.size, np.full(data.shape, np.nan), where=self.size > 0)

    def raw(self, observed: Observed) -> Floats:
        """Rows of risks, by each area's own data: the likeliest, and its 95% limits."""
        counts = observed.likeliest(self.size, with_limits=True)
        counts[1:] = np.where(observed.suppressed, counts[1:], self.limits(observed.shown))
        return self.as_risks(counts)

    def deviations(self, observed: Observed, risks: float | Floats) -> tuple[Floats, Floats]:
        """About how far each area's own data lie from these risks, as an effect; and the precision of that."""
        means, information = risks * self.size, self.information(np.broadcast_to(risks, self.size.shape))
        excess = observed.given_means(means) - means
        return np.divide(excess, information, np.full(len(means), np.nan), where=information > 0), information

    @abstractmethod
    def risks(self, effects: Floats) -> Floats: ...

    @abstractmethod
    def effects(self, risks: Floats) -> Floats: ...

    @abstractmethod
    def information(self, risks: Floats) -> Floats:
        """Fisher's, on each effect. For a count, it is the variance."""

    @abstractmethod
    def draw(self, risks: Floats, random: np.random.Generator) -> Floats:
        """One map of data. A risk may be NaN for an area whose datum is not wanted."""

    @abstractmethod
    def limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Exact 95% limits for the mean of each datum."""

    @abstractmethod
    def tails(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        """At that risk, the chances of data as high as each area's, and as low. A range counts at its milder end."""

    @abstractmethod
    def reached_by(self, data: Floats, chance: float) -> Floats:
        """The risks at which the data are at least these, with that chance."""

    @abstractmethod
    def moved(self, effect: float, sds: float) -> float:
        """The effect that lies so many sds of a typical area's datum from another."""


class Poisson(Family):
    name = "poisson"

    def risks(self, effects: Floats) -> Floats:
        return np.exp(effects)

    def effects(self, risks: Floats) -> Floats:
        return np.log(np.maximum(risks, 1e-300))

    def information(self, risks: Floats) -> Floats:
        return risks * self.size

    def draw(self, risks: Floats, random: np.random.Generator) -> Floats:
        return random.poisson(np.minimum(self.size * np.nan_to_num(risks), 1e18)).astype(float)

    def limits(self, data: Floats) -> tuple[Floats, Floats]:
        return exact_limits(data)

    def tails(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        means = risk * np.where(self.size > 0, self.size, np.nan)
        return np.where(observed.low == 0, 1, gammainc(observed.low, means)), gammaincc(observed.high + 1, means)

    def reached_by(self, data: Floats, chance: float) -> Floats:
        return self.as_risks(np.where(data == 0, 0.0, gammaincinv(np.maximum(data, 1), chance)))

    def moved(self, effect: float, sds: float) -> float:
        root = math.sqrt(np.median(self.size[self.size > 0]) * math.exp(effect))
        return effect + 2 * math.log(max(1 + sds / (2 * root), math.sqrt(LEAST_RATIO)))


@dataclass(frozen=True)
class Binomial(Family):
    name = "binomial"

    cells: AreaCells
    """With their trials."""

    @cached_property
    def trials(self) -> Floats:
        """NaN for an area without cells."""
        trials = sums_by(self.cells.area, self._cell_trials, len(self.size))
        return np.where(trials > 0, trials, np.nan)

    @cached_property
    def share(self) -> float:
        """The whole study's."""
        return float(self.size[self.trials > 0].sum() / np.nansum(self.trials))

    @property
    def _cell_trials(self) -> Floats:
        assert self.cells.trials is not None
        return self.cells.trials

    @cached_property
    def _log_odds(self) -> Floats:
        return logit(np.minimum(self.cells.share * self.size[self.cells.area] / self._cell_trials, 1 - 1e-9))

    @cached_property
    def _compiled(self) -> "Likelihood":
        return self.observed(np.zeros(len(self.size))).likelihood(self.size)

    def observed(self, data: Floats) -> Observed:
        nothing = np.zeros(len(self.cells.area))
        return Observed(data, data, self.cells._replace(low=nothing, high=nothing))

    def risks(self, effects: Floats) -> Floats:
        from ratemap.families.dispatch import risks_at

        return np.where(np.isnan(effects), np.nan, risks_at(self._compiled, np.array([effects], float))[0])

    def effects(self, risks: Floats) -> Floats:
        from ratemap.families.dispatch import effects_at

        return effects_at(self._compiled, np.array([risks], float))[0]

    def shares(self, risks: Floats) -> Floats:
        """With strata, each is the share that the area's odds would give among the whole study's trials."""
        if np.nanmax(abs(self.size / self.trials - self.share)) < 1e-9:
            return np.minimum(risks * self.share, 1)
        groups = np.unique(self._log_odds.round(2), return_inverse=True)[1]
        weights = np.bincount(groups, self._cell_trials)
        log_odds = np.bincount(groups, self._cell_trials * self._log_odds) / weights
        return expit(self.effects(risks)[:, None] + log_odds) @ weights / weights.sum()

    def _cell_shares(self, risks: Floats) -> Floats:
        return expit(self.effects(risks)[self.cells.area] + self._log_odds)

    def information(self, risks: Floats) -> Floats:
        shares = self._cell_shares(risks)
        return sums_by(self.cells.area, self._cell_trials * shares * (1 - shares), len(risks))

    def draw(self, risks: Floats, random: np.random.Generator) -> Floats:
        cases = random.binomial(
            np.floor(self._cell_trials + 1e-6).astype(np.int64), np.nan_to_num(self._cell_shares(risks))
        )
        return np.fmin(sums_by(self.cells.area, cases.astype(float), len(risks)), self.trials)

    def limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Those of Clopper and Pearson."""
        rest = np.maximum(self.trials - data, 0)
        lower = np.where(data == 0, 0, betaincinv(np.maximum(data, 1e-9), rest + 1, 0.025))
        upper = np.where(rest == 0, 1, betaincinv(data + 1, np.maximum(rest, 1e-9), 0.975))
        return lower * self.trials, upper * self.trials

    def tails(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        shares, low, high = np.minimum(risk * self.size / self.trials, 1), observed.low, observed.high
        above = np.where(low == 0, 1, betainc(low, self.trials - low + 1, shares))
        return above, np.where(high >= self.trials, 1, betainc(self.trials - high, high + 1, 1 - shares))

    def reached_by(self, data: Floats, chance: float) -> Floats:
        shares = betaincinv(np.maximum(data, 1), self.trials - np.maximum(data, 1) + 1, chance)
        return self.as_risks(np.where(data == 0, 0, shares) * self.trials)

    def moved(self, effect: float, sds: float) -> float:
        share = float(expit(logit(self.share) + effect))
        angle = np.clip(math.asin(math.sqrt(share)) + sds / (2 * math.sqrt(np.nanmedian(self.trials))), 0, math.pi / 2)
        moved = np.clip(math.sin(angle) ** 2, LEAST_RATIO * share, 1 - LEAST_RATIO * (1 - share))
        return float(effect + logit(moved) - logit(share))


@dataclass(frozen=True)
class Gaussian(Family):
    name, usual = "gaussian", 0.0

    scale: Scale

    @cached_property
    def errors(self) -> Floats:
        return np.where(self.size > 0, self.size, np.nan) ** -0.5

    def likelihood(self, observed: Observed, order: Ints) -> "Likelihood":
        from ratemap.families.likelihood import gaussian_likelihood

        return gaussian_likelihood(observed.low[order], self.size[order], math.log(self.scale.spread))

    @property
    def weights(self) -> Floats:
        return self.size / (1 + self.size * self.scale.between)

    def level(self, observed: Observed) -> float:
        return float(np.average(observed.low[observed.informative], weights=self.weights[observed.informative]))

    def bound(self, ratio: float, level: float | Floats | None = None) -> Floats:
        level = super().bound(1.0, level)
        return level if ratio == 1 else self.scale.effects(ratio * self.scale.values(level))

    def as_risks(self, data: Floats) -> Floats:
        return data

    def deviations(self, observed: Observed, risks: float | Floats) -> tuple[Floats, Floats]:
        return observed.low - risks, self.size

    def risks(self, effects: Floats) -> Floats:
        return effects

    def effects(self, risks: Floats) -> Floats:
        return risks

    def information(self, risks: Floats) -> Floats:
        return self.size

    def draw(self, risks: Floats, random: np.random.Generator) -> Floats:
        return random.normal(np.nan_to_num(risks), np.nan_to_num(self.errors))

    def limits(self, data: Floats) -> tuple[Floats, Floats]:
        return data - Z_95 * self.errors, data + Z_95 * self.errors

    def tails(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        return ndtr((risk - observed.low) / self.errors), ndtr((observed.low - risk) / self.errors)

    def reached_by(self, data: Floats, chance: float) -> Floats:
        return data + ndtri(chance) * self.errors

    def moved(self, effect: float, sds: float) -> float:
        return effect + sds * float(np.nanmedian(self.errors))
