"""Adaptive importance sampling of the hyperparameters (Cornuet et al. 2012), on fixed quasi-random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, log_softmax, logsumexp, ndtri, softmax
from scipy.stats import qmc

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.propagation import LOOSE_TOLERANCE, Fitter, Point

_BATCH = 256
_MAX_BATCHES = 16
# All batches together may take this many operations.
_BUDGET = 4e12
_DEGREES_OF_FREEDOM = 10
_TARGET_ESS = 400


def sobol_uniforms(dimensions: int, count: int, batch: int = 0) -> Floats:
    """Return count x dimensions quasi-random numbers strictly between 0 and 1, the same ones for the same batch."""
    return qmc.Sobol(dimensions, rng=batch).random(count).clip(1e-9, 1 - 1e-9)


def effective_size(weights: Floats) -> float:
    """Return the effective sample size (ESS) of weights that sum to 1."""
    return float(1 / (weights @ weights))


class _Proposal(NamedTuple):
    """A multivariate t distribution, with the Cholesky factor of its scale matrix."""

    centre: Floats
    root: NDArray[np.floating]

    def adapted(self, sample: Floats, weights: Floats) -> "_Proposal":
        """Return a new proposal with the weighted sample's mean, and a scale near its covariance.

        The old scale counts as a few draws, so one heavy draw cannot collapse it.
        """
        centre = weights @ sample
        covariance = (sample - centre).T * weights @ (sample - centre)
        ess, prior_draws = effective_size(weights), len(centre)
        scale = (ess * covariance + prior_draws * self.root @ self.root.T) / (ess + prior_draws)
        return _Proposal(centre, np.linalg.cholesky(scale))

    def draw(self, batch: int) -> Floats:
        """Return one batch of quasi-random draws from this multivariate t, as draws x coordinates."""
        uniforms = sobol_uniforms(len(self.centre) + 1, _BATCH, batch)
        chi_squared = 2 * gammaincinv(_DEGREES_OF_FREEDOM / 2, uniforms[:, -1:])
        return self.centre + (ndtri(uniforms[:, :-1]) * np.sqrt(_DEGREES_OF_FREEDOM / chi_squared)) @ self.root.T

    def log_density(self, sample: Floats) -> Floats:
        """Return the log density of this multivariate t at each row of `sample`, up to a constant."""
        squares = (np.linalg.solve(self.root, (sample - self.centre).T) ** 2).sum(axis=0)
        exponent = -0.5 * (_DEGREES_OF_FREEDOM + len(self.centre))
        return exponent * np.log1p(squares / _DEGREES_OF_FREEDOM) - np.log(self.root.diagonal()).sum()


def importance_sample(fitter: Fitter, modes: Sequence[Point], covariances: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Return a sample of coordinates, as draws x hyperparameters, and its weights, within a budget of operations.

    Each mode has a proposal, which is adapted to its part of the draws so far, and gets at least one batch. The next
    batch goes to the mode that has had the fewest for its mass. All draws are weighted as draws from the mixture of the
    proposals used.
    """
    batches = min(int(_BUDGET / (fitter.model.operations * _BATCH)), _MAX_BATCHES)
    roots = map(np.linalg.cholesky, covariances)
    proposals = [_Proposal(mode.coordinates, root) for mode, root in zip(modes, roots, strict=True)]
    used: list[_Proposal] = []
    log_densities: list[float] = []
    sample = np.empty((0, len(modes[0].coordinates)))
    turns = np.zeros(len(modes))
    masses = np.ones(len(modes))
    for batch in range(max(batches, len(modes))):
        chosen = batch if batch < len(modes) else int((masses / (turns + 1)).argmax())

        def log_density(coordinates: Floats, sites: Floats = modes[chosen].sites) -> float:
            """Return the log posterior density at the coordinates, or -inf if the fit does not converge."""
            point = fitter.fit(coordinates, sites, LOOSE_TOLERANCE, gradient=False)
            return point.log_density if point.converged else -math.inf

        turns[chosen] += 1
        used.append(proposals[chosen])
        draws = proposals[chosen].draw(batch)
        sample = np.vstack([sample, draws])
        log_densities += fitter.map(log_density, draws)
        log_weights = log_densities - logsumexp([proposal.log_density(sample) for proposal in used], axis=0)
        weights = softmax(log_weights)
        if batch + 1 < len(modes):
            continue
        if effective_size(weights) >= _TARGET_ESS:
            break
        by_mode = log_weights + log_softmax([proposal.log_density(sample) for proposal in proposals], axis=0)
        masses = softmax(logsumexp(by_mode, axis=1))
        proposals = [proposal.adapted(sample, softmax(row)) for proposal, row in zip(proposals, by_mode, strict=True)]
    return sample, weights


def resample(sample: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return at most `count` of the draws with new weights, by systematic resampling along the widest direction."""
    centred = sample - weights @ sample
    order = np.argsort(centred @ np.linalg.eigh(centred.T * weights @ centred)[1][:, -1])
    positions = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    chosen, times = np.unique(order[positions], return_counts=True)
    frequencies = times / count
    # A linear tilt gives them the whole sample's mean, which takes away most of the noise of choosing them.
    offsets = centred[chosen]
    covariance = offsets.T * frequencies @ offsets + 1e-9 * np.eye(sample.shape[1])
    tilted = frequencies * np.maximum(1 - offsets @ np.linalg.solve(covariance, frequencies @ offsets), 0.1)
    return sample[chosen], tilted / tilted.sum()
