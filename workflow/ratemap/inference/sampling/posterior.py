"""The `nuts` engine: sample a latent Gaussian model with the likelihood of any family."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ratemap.arrays import Floats
from ratemap.families.dispatch import HAS_LOG_LINK, log_likelihoods, quadratic_expansion, risks_at, total_and_gradient
from ratemap.families.likelihood import Likelihood
from ratemap.inference.model.latent import LatentGaussianModel
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import Parameter
from ratemap.inference.posterior import PREDICTION_CAP, Pointwise, Posterior, Summary
from ratemap.inference.sampling.chains import Density, summarise
from ratemap.inference.sampling.latent_density import LatentDensity, LatentState

_PILOT_VARIANCE = 0.3**2
_PILOT_STEPS = 20
_CELLS_AT_ONCE = 250
_VALUES_IN_BATCH = 2_000_000


def _gaussian_approximation(likelihood: Likelihood, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Return unsmoothed estimates of the linear predictor and their information, both as cells x areas.

    They come from a second-order expansion about a pilot fit, in which each cell's areas are independent about a
    common mean. An expansion about a small count's own estimate would be far from where its posterior lies.
    """
    predictor = likelihood.guess.reshape(shape)
    for _ in range(_PILOT_STEPS):
        information, weighted_estimates = quadratic_expansion(likelihood, predictor.ravel()).reshape(2, *shape)
        shrinkage = 1 / (1 + _PILOT_VARIANCE * information)
        means = (shrinkage * weighted_estimates).sum(axis=0) / ((shrinkage * information).sum(axis=0) + 0.01)
        newton_step = shrinkage * (means + _PILOT_VARIANCE * weighted_estimates) - predictor
        predictor = predictor + np.clip(newton_step, -1, 1)
    return (weighted_estimates / np.maximum(information, 1e-4)).T.copy(), information.T


class PosteriorDensity(Density):
    """The posterior density of a model, for a likelihood that runs area by area, each with all of its cells."""

    def __init__(self, model: LatentGaussianModel, likelihood: Likelihood) -> None:
        """Prepare the model's prior in coordinates that suit a Gaussian approximation to the likelihood."""
        self._likelihood = likelihood
        self._estimates, information = _gaussian_approximation(likelihood, model.shape)
        self._latent = LatentDensity(model, self._estimates, information)

    def start(self, random: np.random.Generator) -> Floats:
        """Return random coordinates from which a chain can start."""
        return self._latent.start(random)

    def state(self, x: Floats) -> LatentState:
        """Return the model's unknowns at the coordinates `x`, with their prior density."""
        return self._latent.at(x, self._estimates)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """Return the log posterior density at `x`, up to a constant, and its gradient."""
        state = self.state(x)
        log_likelihood, score = total_and_gradient(self._likelihood, state.predictor.T.ravel())
        gradient, _ = state.gradients(score.reshape(-1, len(self._estimates)).T)
        return state.log_density + log_likelihood, gradient

    def expand(self, x: Floats) -> dict[str, Floats]:
        """Return the hyperparameters, the coefficients and the linear predictor, in the likelihood's order."""
        state = self.state(x)
        # Single precision halves the memory, and is far finer than the Monte Carlo error.
        predictor: Any = state.predictor.T.ravel().astype(np.float32)
        return {"hyperparameters": state.hyperparameters, "coefficients": state.coefficients, "predictor": predictor}


def _summary_rows(likelihood: Likelihood, predictor: Floats, threshold: float) -> list[Floats]:
    """Summarise draws x cells of the linear predictor, and return a list of arrays with a value for each cell.

    They are the risk's mean, sd, 95% credible limits and exceedance probability, the predictor's mean, and the three
    summaries of the likelihood in `Pointwise`.
    """
    risks = risks_at(likelihood, np.minimum(predictor, 300))
    capped = np.isnan(likelihood.low) & HAS_LOG_LINK[likelihood.family]
    risks[:, capped] = np.minimum(risks[:, capped], np.quantile(risks[:, capped], PREDICTION_CAP, axis=0))
    logs = log_likelihoods(likelihood, predictor)
    pointwise = Pointwise(logsumexp(logs, axis=0) - np.log(len(logs)), logs.mean(axis=0), logs.var(axis=0, ddof=1))
    limits = np.quantile(risks, [0.025, 0.975], axis=0)
    p_exceed = (risks > threshold).mean(axis=0)
    return [risks.mean(axis=0), risks.std(axis=0), *limits, p_exceed, predictor.mean(axis=0), *pointwise]


class SampledPosterior(Posterior):
    """A model's posterior by NUTS. Its draws run one chain after another, and do not depend on `threads`."""

    def __init__(
        self,
        model: LatentGaussianModel,
        likelihood: Likelihood,
        options: Sampling,
        random: np.random.Generator,
        threads: int,
    ) -> None:
        """Sample the posterior by NUTS, and record whether the chains converged."""
        self._model = model
        self._likelihood = likelihood
        self._chains = PosteriorDensity(model, likelihood).sample(options, random, threads)
        self.failure = self._chains.failure

    @property
    def hyperparameters(self) -> tuple[dict[str, Floats], Floats]:
        """All the draws of each hyperparameter by name, and their equal weights."""
        draws = np.concatenate(self._chains.draws["hyperparameters"])
        names = [parameter.name for parameter in self._model.effects.hyperparameters]
        values = self._model.effects.with_precisions(dict(zip(names, draws.T, strict=True)))
        return values, np.full(len(draws), 1 / len(draws))

    def parameter(self, name: str, values: Floats, weights: Floats) -> Parameter:
        """Return the summaries and diagnostics of a quantity that has a value at every draw, all of equal weight."""
        return summarise(name, values.reshape(len(self._chains.draws["predictor"]), -1))

    def summarise(self, threshold: float) -> Summary:
        """Return the marginal summaries, with each cell's probability of a risk above `threshold`."""
        blocks = []
        for first in range(0, len(self._likelihood.low), _CELLS_AT_ONCE):
            end = first + _CELLS_AT_ONCE
            predictor = np.concatenate(self._chains.draws["predictor"][..., first:end], dtype=np.float64)
            blocks.append(_summary_rows(self._likelihood.part(first, end), predictor, threshold))
        risk, sd, lower, upper, p_exceed, mean, *pointwise = np.hstack(blocks)
        coefficients = self._model.coefficients
        draws = np.concatenate(self._chains.draws["coefficients"])
        named = dict(zip(coefficients.names, coefficients.to_users_scale @ draws.T, strict=True))
        hyperparameters, weights = self.hyperparameters
        parameters = [self.parameter(name, values, weights) for name, values in (named | hyperparameters).items()]
        diagnostics: dict[str, float | str] = {"engine": "nuts", **self._chains.diagnostics}
        return Summary(
            risk, sd, lower, upper, p_exceed, mean, Pointwise(*pointwise), parameters, self.failure, diagnostics
        )

    def draws(self, count: int, random: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield `count` evenly spaced draws, in batches of areas x cells x draws and of coefficients x draws.

        Draws are repeated if the chains have too few.
        """
        predictor = self._chains.draws["predictor"]
        chains, length, size = predictor.shape
        chosen = np.linspace(0, chains * length - 1, count).astype(np.int64)
        for batch in np.array_split(chosen, min(count, 1 + count * size // _VALUES_IN_BATCH)):
            places = np.divmod(batch, length)
            effects = predictor[places].T.reshape(*self._model.shape, -1)
            yield effects.astype(np.float64), self._chains.draws["coefficients"][places].T
