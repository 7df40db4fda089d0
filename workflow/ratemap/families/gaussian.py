"""Gaussian measurements with known standard errors (Fay and Herriot 1979).

A value is standardised by its `Scale`, and its effect and its risk are both the mean of that standardised value.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ratemap._jit import jit_inline
from ratemap.arrays import Bools, Floats
from ratemap.families.base import Z_95, Family
from ratemap.families.likelihood import Evaluation, Kernels, Likelihood
from ratemap.families.units import Units
from ratemap.families.wording import Wording
from ratemap.ingest.observed import Observed
from ratemap.ingest.scale import Scale

# These are each area's terms.
_VALUE, _PRECISION, _CONSTANT = range(3)


@jit_inline
def _log_likelihood(low: float, high: float, terms: Floats, mean: float, _: float) -> Evaluation:
    """Return a value's normal log likelihood at `mean`, its score, its precision, and `mean` as the fitted value."""
    residual = terms[_VALUE] - mean
    precision = terms[_PRECISION]
    return terms[_CONSTANT] - 0.5 * precision * residual**2, precision * residual, precision, mean


@jit_inline
def _conjugate_update(low: float, high: float, terms: Floats, prior_mean: float, variance: float) -> tuple[float, ...]:
    """Combine a normal prior with one area's normal likelihood, in closed form.

    Return the log marginal likelihood; the posterior mean and variance; the mean again, as the fitted value; and the
    slope and minus the second derivative of the log marginal likelihood in the prior's mean.
    """
    residual = terms[_VALUE] - prior_mean
    marginal_precision = terms[_PRECISION] / (1 + terms[_PRECISION] * variance)
    score = residual * marginal_precision
    shrinkage = marginal_precision / terms[_PRECISION]
    log_mass = terms[_CONSTANT] + 0.5 * (np.log(shrinkage) - score * residual)
    mean = prior_mean + score * variance
    return log_mass, mean, variance * shrinkage, mean, score, marginal_precision


@dataclass(frozen=True)
class Gaussian(Family):
    """Normal measurements with an identity link. `size` holds the precisions of the standardised values."""

    kernels = Kernels(_log_likelihood, closed_form=_conjugate_update, max_fall=math.inf)
    wording = Wording(
        data="measurements",
        distribution="Gaussian",
        plural="Gaussian data",
        refusal="`measurements`",
        noun="value",
        trend_noun="value",
        label="Estimate",
        raw_label="Value",
        reference="the average of",
        simulated="Gaussian measurements",
        effects="values",
        datum="a value",
        sizes="errors",
        size_label="Precision: 1 / variance of the {effect}",
    )

    scale: Scale

    @cached_property
    def errors(self) -> Floats:
        """The standard error of each standardised value; NaN for an area without one."""
        return np.where(self.size > 0, self.size, np.nan) ** -0.5

    def _likelihood(self, observed: Observed) -> Likelihood:
        """Return the normal likelihood of the standardised values, with their known precisions."""
        known = ~np.isnan(observed.low) & (self.size > 0)
        values, precisions = np.where(known, [observed.low, self.size], 0.0)
        areas = len(values)
        # The density is that of the values before they were standardised.
        constants = 0.5 * np.log(precisions / (2 * np.pi), np.zeros(areas), where=known) - math.log(self.scale.spread)
        terms = np.column_stack([values, precisions, constants]).ravel()
        low = np.where(known, 0, np.nan)
        starts = 3 * np.arange(areas + 1)
        return Likelihood(self.code(), low, low, np.zeros(areas), np.ones(areas), values, precisions, starts, terms)

    def information(self, risks: Floats) -> Floats:
        """Return each area's Fisher information, which is its value's precision whatever the risks."""
        return self.size

    def working_residuals(self, observed: Observed, risks: float | Floats) -> tuple[Floats, Floats]:
        """Return the standardised values less the risks, and their precisions."""
        return observed.low - risks, self.size

    def overall_risk(self, observed: Observed) -> float:
        """Return the random-effects mean of the standardised values."""
        return float(np.average(observed.low[observed.informative], weights=self.weights[observed.informative]))

    @property
    def weights(self) -> Floats:
        """The random-effects weights, 1 / (sampling variance + variance between areas)."""
        return self.size / (1 + self.size * self.scale.between)

    @staticmethod
    def risks_at(likelihood: Likelihood, effects: Floats) -> Floats:
        """Return a copy of the effects, since the link is the identity."""
        return np.array(effects, float)

    @staticmethod
    def effects_at(likelihood: Likelihood, risks: Floats) -> Floats:
        """Return a copy of the risks as the effects, since the link is the identity."""
        return np.array(risks, float)

    def as_risks(self, data: Floats) -> Floats:
        """Return the standardised values as they are."""
        return data

    def threshold_risk(self, ratio: float, level: float | Floats | None = None) -> Floats:
        """Return the standardised form of `ratio` times the value at `level`, which is 0 by default."""
        level = np.asarray(self.null_risk if level is None else level)
        return level if ratio == 1 else self.scale.effects(ratio * self.scale.values(level))

    def simulate(self, risks: Floats, random: np.random.Generator) -> Floats:
        """Simulate independent normal values."""
        return random.normal(np.nan_to_num(risks), np.nan_to_num(self.errors))

    def shifted_effect(self, effect: float, sds: float) -> float:
        """Return the effect plus so many times the median standard error."""
        return effect + sds * float(np.nanmedian(self.errors))

    def confidence_limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the 95% confidence limits: each value less and plus 1.96 standard errors."""
        return data - Z_95 * self.errors, data + Z_95 * self.errors

    def tail_probabilities(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        """Return the upper and lower normal tail probabilities."""
        return ndtr((risk - observed.low) / self.errors), ndtr((observed.low - risk) / self.errors)

    def detectable_risk(self, data: Floats, power: float) -> Floats:
        """Return the means at which the upper normal tail from `data` has the probability `power`."""
        return data + ndtri(power) * self.errors

    def funnel_limit(self, sizes: Floats, level: float) -> Floats:
        """Return the normal quantile at each precision, as a value."""
        return self.scale.values(ndtri(level) / np.sqrt(sizes))

    @property
    def effect_scale(self) -> str:
        """The scale on which the values are modelled."""
        return self.scale.link

    @property
    def effect_unit(self) -> float:
        """The spread by which the values were standardised."""
        return self.scale.spread

    def reported(self, risks: Floats) -> Floats:
        """Return the values in their own units."""
        return self.scale.values(risks)

    def units(self, table: pd.DataFrame, per: float) -> Units:
        """Return the measurements' own units, to which `per` does not apply."""
        return _MeasurementUnits(self, table)

    @staticmethod
    def display(row: pd.Series) -> tuple[float, str, str]:
        """Return how to show values: as they are, with the unit and the scale that the table gives."""
        return 1.0, "" if pd.isna(row["unit"]) else row["unit"], row["scale"]


class _MeasurementUnits(Units):
    """Units whose `rate` is a measurement's value, and whose `average` is the value that areas are compared with."""

    def __init__(self, family: Gaussian, table: pd.DataFrame) -> None:
        """Set up the units of measurements, whose average is the value at an effect of 0."""
        super().__init__(family, table, np.nan)
        self.average = float(family.reported(np.array(0.0)))

    def rates(self, risks: Floats) -> Floats:
        """Return standardised values converted back to the measurements' own units."""
        return self._family.reported(risks)

    def ratios(self, risks: Floats) -> Floats:
        """Return the values over the average, or NaN unless every measurement is positive."""
        return np.full(len(risks), np.nan) if (self._table["value"] <= 0).any() else self.rates(risks) / self.average

    def ratio_sds(self, risks: Floats, sds: Floats) -> Floats:
        """Approximate each ratio's sd as half its change from one sd below the risk to one sd above."""
        return abs(self.ratios(risks + sds) - self.ratios(risks - sds)) / 2

    def parameter_scale(self, name: str) -> tuple[float, float]:
        """Return the shift and factor that undo the standardisation, leaving values, their logs or their logits."""
        if name == "rho":
            return 0.0, 1.0
        scale = self._family.scale
        return scale.centre if name == "intercept" else 0.0, scale.spread ** (-2 if name.startswith("tau") else 1)

    def count_columns(self) -> dict[str, Any]:
        """Return the columns `cases` and `expected` as NaN, since measurements have no counts."""
        return {"cases": np.nan, "expected": np.nan}

    def family_columns(self) -> dict[str, Any]:
        """Return the columns that mark a table as measurements, with `value`, `se`, `unit` and `scale`."""
        return super().family_columns() | {
            "value": self._table["value"].to_numpy(),
            "se": self._table["se"].to_numpy(),
            "unit": self._table["unit"].iloc[0] or None,
            "scale": self._family.effect_scale,
        }

    def estimate_columns(self, has_datum: Bools, rates: Floats) -> dict[str, Any]:
        """Return the family's columns, with each value's `precision` and whether the area is `predicted`."""
        precision = self._table["expected"].to_numpy() / self._family.effect_unit**2
        return self.family_columns() | {"precision": precision, "predicted": ~has_datum & ~np.isnan(rates)}
