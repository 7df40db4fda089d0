"""The seven Bayesian models as smoothers, in which an area's effect is intercept + x'beta + phi (Banerjee 2016).

The engines are imported where they are used, so that reading a config does not load numba.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.inference.model.components import components_caution
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import single_field_model
from ratemap.inference.posterior import Refit
from ratemap.ingest.observed import Observed
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Design, Fit, Probabilistic


class CarSmoother(Probabilistic[CarOptions]):
    """The model that `options.method` names, on one design. Each subclass only gives one of them its title."""

    Options = CarOptions
    takes_ranges = True
    threaded = True

    def __init__(self, options: CarOptions, design: Design) -> None:
        """Build the latent Gaussian model for the design's map and the chosen covariates."""
        super().__init__(options, design)
        covariates = {name: design.covariates[name] for name in options.covariates_among(design.covariates)}
        regression = Regression(covariates, len(design.size), options.priors)
        self.model = single_field_model(options.method, options.priors, design.geography.adjacency, regression)
        self._predictable = regression.complete

    @classmethod
    def describe(cls, options: CarOptions) -> str:
        """Return the model's title, saying whether it is sampled."""
        return f"{cls.title}, sampled" if options.samples else cls.title

    def likelihood(self, observed: Observed) -> Likelihood:
        """Return the likelihood of one map, or raise ValueError if an area with a count lacks a covariate."""
        likelihood = self.design.family.likelihood(observed)
        if (likelihood.low[~self._predictable] >= 0).any():
            raise ValueError("an area with a count lacks a covariate")
        return likelihood

    def engine_options(self, observed: Observed) -> dict[str, Any]:
        """Return the options of `fit` that choose the engine. A map's chains depend only on the seed and the map."""
        if not self.options.samples:
            return {}
        random = self.design.random_for(observed.low)
        return {"engine": self.options.engine, "sampling": self.options.sampling, "random": random}

    def where_predictable(self, values: Floats) -> Floats:
        """Return the values, whose last axis is the areas, with NaN for each area that lacks a covariate."""
        return np.where(self._predictable, values, np.nan)

    def _refit(self, observed: Observed, thresholds: Sequence[float] = ()) -> Refit:
        """Fit one map for its mean risks and exceedance probabilities only, and record any failure."""
        from ratemap.inference.fit import refit

        options = self.engine_options(observed)
        fitted = refit(self.model, self.likelihood(observed), self.options.method, thresholds, **options)
        if fitted.failure:
            self.failures.append(fitted.failure)
        return fitted

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fit the model to each row of `data`, and fill `out` with the posterior mean risks."""
        for counts, risks in zip(data, out, strict=True):
            risks[:] = self.where_predictable(self._refit(self.design.observe(counts)).risks)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        """Return the posterior probabilities of a risk above each threshold, as thresholds x areas."""
        return self.where_predictable(self._refit(observed, thresholds).exceedance)

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Fit one map, and return a function for each area's exceedance probability if its count changed.

        The function takes other data and a threshold for each area. It gives each area's posterior probability of a
        risk above its threshold if only that area's count were replaced. The engine is always `laplace`.
        """
        from ratemap.inference.laplace.single.engine import engine_for

        engine = engine_for(self.model)
        assert engine
        exceedance, failure = engine.exceedance_if(self.likelihood(observed), self.options.method)
        if failure:
            self.failures.append(failure)
        return lambda other, thresholds: self.where_predictable(exceedance(self.likelihood(other), thresholds))

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Return the posterior summaries of one map, with its information criteria and any warnings."""
        from ratemap.inference.fit import fit
        from ratemap.smoothers.car.fits import fit_from_summary

        likelihood = self.likelihood(observed)
        options = self.engine_options(observed)
        posterior = fit(self.model, likelihood, self.options.method, marginals_only=True, threads=threads, **options)
        summary = posterior.summarise(threshold)
        if self.model.effects.intrinsic:
            summary = replace(summary, caution=f"{summary.caution} {components_caution(self.model.adjacency)}".strip())
        unlinked = self.options.method != "iid" and not len(self.design.geography.links)
        return fit_from_summary(summary, likelihood, self.where_predictable, unlinked)


class Iid(CarSmoother):
    """Independent normal effects with sd `sigma`."""

    title = "Independent effects"


class Car(CarSmoother):
    """The proper CAR, with precision (D - `rho` W) / `sigma`²."""

    title = "Proper CAR"


class Icar(CarSmoother):
    """The intrinsic CAR, with a level for each connected component of the map."""

    title = "Intrinsic CAR"


class Bym(CarSmoother):
    """An intrinsic CAR with `sigma`, plus independent effects with `sigma_iid` (Besag, York and Mollié 1991)."""

    title = "BYM"


class Dean(CarSmoother):
    """`sigma` (√`rho` u + √(1 - `rho`) v), for a unit intrinsic CAR u and independent v (Dean et al. 2001)."""

    title = "Dean's model"


class Bym2(CarSmoother):
    """As `dean`, with u scaled to a typical variance of 1, so that priors mean the same on any map (Riebler 2016)."""

    title = "BYM2"


class Leroux(CarSmoother):
    """Precision (`rho` (D - W) + (1 - `rho`) I) / `sigma`² (Leroux et al. 2000)."""

    title = "Leroux's model"
