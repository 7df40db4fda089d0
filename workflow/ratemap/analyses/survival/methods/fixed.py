"""A survival model apart from its effects of area: the likelihood, the priors and the parameters' reported forms."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from ratemap.analyses.survival.methods import likelihood as kernel
from ratemap.analyses.survival.options import BASELINES, SurvivalMethod
from ratemap.arrays import Floats
from ratemap.io.inputs.individuals import design_matrix_of, labelled_levels

_LINKS = {"ph": kernel.PH, "po": kernel.PO, "aft": kernel.AFT, "bernoulli": kernel.BERNOULLI, "poisson": kernel.POISSON}
_LOG_SHAPE_SD = 1.5
_FIRST_KNOT_QUANTILE = 0.03
# A log ratio above this is taken to be infinite.
_INFINITE_LOG_RATIO = 15


class Covariates:
    """The subjects' covariates that are `wanted` (None for all), standardised to mean 0 and sd 1."""

    def __init__(self, subjects: pd.DataFrame, wanted: list[str] | None) -> None:
        """Standardise the design matrix's columns for the `wanted` covariates, or for all of them if that is None."""
        design = design_matrix_of(subjects)
        # The indicators of a category are named `covariate=level`.
        prefixes = tuple(f"{name}=" for name in wanted or ())
        self.names = [column for column in design if wanted is None or column in wanted or column.startswith(prefixes)]
        values = design[self.names].to_numpy(float)
        self.centres = values.mean(axis=0)
        self.sds = values.std(axis=0, ddof=1)
        self.matrix = np.ascontiguousarray((values - self.centres) / self.sds)


class LogLikelihood(NamedTuple):
    """The subjects' log likelihood, in which an exact time has its density in log time, and its gradients."""

    total: float
    d_theta: Floats
    d_effects: Floats
    by_subject: Floats


class FixedEffects:
    """The part of a survival model that does not vary by area, with the subjects' data.

    Its parameters `theta` are laid out as `likelihood.py` describes. Times are in units of a typical event's time and
    covariates are standardised, so that no prior depends on the user's units.
    """

    def __init__(self, method: SurvivalMethod, subjects: pd.DataFrame, areas: int) -> None:
        """Prepare the subjects' log times, the baseline's knots, the design matrices and the priors of one model."""
        self.method = method
        self.effects_shape = 2 + method.cure_varies, areas
        """The shape of the areas' effects, whose rows are the frailty, the log shape and any effect on cure."""
        times = subjects[["left", "right"]].to_numpy()
        log_midpoints = np.log(times[np.isfinite(times[:, 1])].mean(axis=1))
        self.log_unit = log_midpoints.mean()
        self._log_time_sd = max(log_midpoints.std(), 0.05)
        with np.errstate(divide="ignore"):
            log_times = np.ascontiguousarray(np.log(times) - self.log_unit)
        self.log_jacobians = np.where(times[:, 0] == times[:, 1], -log_times[:, 1] - self.log_unit, 0)
        """What to add to each subject's log likelihood so that an exact time has its density in the user's time."""
        quantiles = np.arange(method.pieces * (method.baseline == "piecewise")) / method.pieces
        knots = np.quantile(log_midpoints - self.log_unit, np.maximum(quantiles, _FIRST_KNOT_QUANTILE))
        self.covariates = Covariates(subjects, method.covariates)
        self.cure_covariates = Covariates(subjects, method.cure_covariates)
        self.cure_groups = dict(labelled_levels(design_matrix_of(subjects)[self.cure_covariates.names]))
        is_cure = method.method == "cure"
        self.data = kernel.SurvivalData(
            link=_LINKS[method.latent if is_cure else method.method],
            baseline=list(BASELINES).index(method.baseline),
            knots=knots[np.diff(knots, prepend=-np.inf) > 1e-6],
            area=subjects["area"].to_numpy(np.int64, copy=True),
            log_times=log_times,
            design=self.covariates.matrix,
            cure_design=np.column_stack([np.ones((len(times), int(is_cure))), self.cure_covariates.matrix]),
        )
        first_beta = 2 + len(self.data.knots)
        self._betas = slice(first_beta, first_beta + len(self.covariates.names))
        self.size = self._betas.stop + self.data.cure_design.shape[1]
        self._prior_means, self._prior_precisions = self._normal_priors()
        self._cure_shapes = method.priors.of_cure_fraction

    def _normal_priors(self) -> tuple[Floats, Floats]:
        """Return each parameter's prior mean and precision. The precision is 0 where `log_prior` has another prior."""
        priors = self.method.priors
        intercept, beta = priors.coefficients(1)
        rows: list[Any] = [intercept, (0, _LOG_SHAPE_SD), *[(0, np.inf)] * len(self.data.knots)]
        rows += [np.multiply(beta, 1 if priors.standardised else sd) for sd in self.covariates.sds]
        if self.method.method == "cure":
            rows.append((0, np.inf))
        rows += [np.multiply(priors.of_cure_beta, 1 if priors.standardised else sd) for sd in self.cure_covariates.sds]
        means, sds = np.array(rows, float).T.copy()
        return means, sds**-2

    def log_likelihood(self, theta: Floats, effects: Floats) -> LogLikelihood:
        """Return the log likelihood at these parameters and areas' effects, with its gradients."""
        return LogLikelihood._make(kernel.log_likelihood(self.data, theta, effects))

    def log_prior(self, theta: Floats, gradient: Floats) -> float:
        """Return the log prior density of `theta` up to a constant, and add its gradient to `gradient`."""
        deviations = theta - self._prior_means
        weighted = deviations * self._prior_precisions
        total = -(deviations @ weighted) / 2
        gradient -= weighted
        if len(self.data.knots):
            # From one piece to the next, the shape changes by about the inverse of the log times' sd.
            shapes = theta[1 : self._betas.start].copy()
            shapes[0] = np.exp(shapes[0])
            steps = (shapes[1:] - shapes[:-1]) * self._log_time_sd
            total -= steps @ steps / 2
            gradient[2 : self._betas.start] -= steps * self._log_time_sd
            steps[0] *= shapes[0]
            gradient[1 : self._betas.start - 1] += steps * self._log_time_sd
        if self.method.method == "cure":
            # An average subject's cure fraction has a beta(a, b) prior.
            a, b = self._cure_shapes
            at = self._betas.stop
            if self.method.latent == "bernoulli":
                cured, uncured = expit(theta[at]), expit(-theta[at])
                total = total + a * np.log(cured) + b * np.log(uncured)
                gradient[at] += a * uncured - b * cured
            else:
                causes = np.exp(-theta[at])
                total += (b - 1) * np.log(-np.expm1(-causes)) - a * causes - theta[at]
                gradient[at] += a * causes - 1 - (b - 1) * causes / np.expm1(causes)
        return float(total)

    def without_frailties(self, theta: Floats, with_prior: bool = True) -> tuple[float, Floats]:
        """Return the log posterior, or else the log likelihood, and its gradient when the areas' effects are all 0."""
        total, gradient, _, _ = self.log_likelihood(theta, np.zeros(self.effects_shape))
        return total + (self.log_prior(theta, gradient) if with_prior else 0), gradient

    def maximise(self, with_prior: bool, start: Floats | None = None) -> tuple[Floats, float]:
        """Return the fixed parameters' posterior mode, or their MLE unless `with_prior`, with the areas' effects at 0.

        The second value is the maximised log density, for times in the user's unit.
        The maximum is NaN if the gradient does not vanish.
        """
        subjects = len(self.data.area)
        if start is None:
            start = np.zeros(self.size)
            start[0] = np.log(np.isfinite(self.data.log_times[:, 1]).mean()) - 1
            start[1] = -np.log(max(self._log_time_sd, 0.3))

        @np.errstate(all="ignore")
        def loss(theta: Floats) -> tuple[float, Floats]:
            """Return the negative log posterior or likelihood per subject (1e10 if not finite), and its gradient."""
            value, gradient = self.without_frailties(theta, with_prior)
            is_finite = np.isfinite(value + gradient.sum())
            return (-value / subjects, -gradient / subjects) if is_finite else (1e10, np.zeros(self.size))

        result = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-9})
        converged = abs(result.jac).max() < 1e-5 and result.fun < 1e10
        return result.x, -result.fun * subjects + self.log_jacobians.sum() if converged else np.nan

    def at_boundary(self, theta: Floats) -> bool:
        """Return whether a maximum lies at an infinite coefficient, as it does for a group without events."""
        timing = np.ptp(self.data.design @ theta[self._betas])
        cure = abs(self.data.cure_design @ theta[self._betas.stop :]).max()
        return bool(max(timing, cure) > _INFINITE_LOG_RATIO)

    def _inverse_cure_link(self, predictor: Floats) -> Floats:
        """Convert a linear predictor to a cure fraction, by expit for a mixture model or else exp(-exp(-x))."""
        return expit(predictor) if self.method.latent == "bernoulli" else np.exp(-np.exp(-predictor))

    def cure_fractions(self, theta: Floats, effects: Floats | None = None) -> Floats:
        """Return each subject's probability of cure. Without `effects`, the areas' effects are 0."""
        predictor = self.data.cure_design @ theta[self._betas.stop :]
        if effects is not None and self.method.cure_varies:
            predictor += effects[2, self.data.area]
        return self._inverse_cure_link(predictor)

    def cure_by_area(self, thetas: Floats, cure_effects: Floats) -> Floats:
        """Return the cure fraction of a subject with average covariates, as draws x areas like `cure_effects`."""
        return self._inverse_cure_link(thetas[:, [self._betas.stop]] + cure_effects)

    def named(self, theta: Floats, effects: Floats | None = None) -> dict[str, Any]:
        """Return the reported parameters by name, in the user's units of time and of the covariates.

        There is an `intercept` only where the baseline keeps its family when the covariates move to 0.
        """
        method = self.method
        shape = np.exp(theta[1])
        log_scale = self.log_unit - theta[0] / shape
        betas = theta[self._betas] / self.covariates.sds
        predictor_at_zero = -betas @ self.covariates.centres
        named = {}
        if method.method == "aft" and method.baseline != "piecewise":
            named["intercept"] = log_scale + predictor_at_zero
        elif method.baseline == ("loglogistic" if method.method == "po" else "weibull"):
            named["intercept"] = predictor_at_zero - shape * log_scale
        named |= {f"beta[{name}]": value for name, value in zip(self.covariates.names, betas, strict=True)}
        if method.baseline != "piecewise":
            named |= {"shape": shape, "log_scale": log_scale}
        if method.method == "cure":
            cured = self.cure_fractions(theta, effects)
            named["cure_fraction"] = cured.mean()
            named |= {f"cure_fraction[{label}]": cured[rows].mean() for label, rows in self.cure_groups.items()}
            betas = theta[self._betas.stop + 1 :] / self.cure_covariates.sds
            named |= {f"cure_beta[{name}]": beta for name, beta in zip(self.cure_covariates.names, betas, strict=True)}
        return named
