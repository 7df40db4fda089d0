"""Adaptive importance sampling of the hyperparameters (Cornuet et al. 2012), on fixed quasi-random numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, log_softmax, logsumexp, ndtri, softmax
from scipy.stats import qmc

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.propagation import Point
from ratemap.inference.laplace.blocks.search import ROUGH, Fitter

BATCH = 256
_MOST_BATCHES, _DEGREES, _WANTED_SIZE = 16, 10, 400


def uniforms(dimensions: int, count: int, batch: int = 0) -> Floats:
    return qmc.Sobol(dimensions, rng=batch).random(count).clip(1e-9, 1 - 1e-9)


class _Proposal(NamedTuple):
    """A multivariate t distribution."""

    centre: Floats
    root: NDArray[np.floating]

    def matched(self, places: Floats, weights: Floats) -> "_Proposal":
        """Its own covariance counts as a few draws, which keeps a sample with one heavy draw from collapsing."""
        centre, size, own = weights @ places, 1 / (weights @ weights), len(self.centre)
        spread = (places - centre).T * weights @ (places - centre)
        return _Proposal(centre, np.linalg.cholesky((size * spread + own * self.root @ self.root.T) / (size + own)))

    def draw(self, batch: int) -> Floats:
        numbers = uniforms(len(self.centre) + 1, BATCH, batch)
        squares = 2 * gammaincinv(_DEGREES / 2, numbers[:, -1:])
        return self.centre + (ndtri(numbers[:, :-1]) * np.sqrt(_DEGREES / squares)) @ self.root.T

    def log_density(self, places: Floats) -> Floats:
        squares = (np.linalg.solve(self.root, (places - self.centre).T) ** 2).sum(axis=0)
        return -0.5 * (_DEGREES + len(self.centre)) * np.log1p(squares / _DEGREES) - np.log(self.root.diagonal()).sum()


def importance_sample(
    fitter: Fitter, modes: Sequence[Point], covariances: Sequence[Floats], batches: int
) -> tuple[Floats, Floats, float]:
    """Places, their weights, and the effective size.

    Each mode has a proposal, which is matched to its part of the draws so far. The next batch goes to the mode that has
    had the fewest for its weight, and all draws are weighed as from the mixture of the proposals used.
    """
    latest = [_Proposal(mode.place, np.linalg.cholesky(own)) for mode, own in zip(modes, covariances, strict=True)]
    used: list[_Proposal] = []
    places, heights = np.empty((0, len(modes[0].place))), list[float]()
    turns, masses = np.zeros(len(modes)), np.ones(len(modes))
    for batch in range(max(min(batches, _MOST_BATCHES), len(modes))):
        at = batch if batch < len(modes) else int((masses / (turns + 1)).argmax())

        def height(place: Floats, sites: Floats = modes[at].sites) -> float:
            point = fitter.fit(place, sites, ROUGH, gradient=False)
            return point.log_density if point.converged else -math.inf

        used.append(latest[at])
        turns[at], drawn = turns[at] + 1, latest[at].draw(batch)
        places, heights = np.vstack([places, drawn]), heights + fitter.each(height, drawn)
        logs = heights - logsumexp([one.log_density(places) for one in used], axis=0)
        weights = softmax(logs)
        if batch + 1 < len(modes):
            continue
        if 1 / (weights @ weights) >= _WANTED_SIZE:
            break
        parts = logs + log_softmax([one.log_density(places) for one in latest], axis=0)
        masses = softmax(logsumexp(parts, axis=1))
        latest = [one.matched(places, softmax(part)) for one, part in zip(latest, parts, strict=True)]
    return places, weights, float(1 / (weights @ weights))


def representatives(places: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """At most so many places with their shares, taken evenly along the direction in which the sample is widest."""
    centred = places - weights @ places
    order = np.argsort(centred @ np.linalg.eigh(centred.T * weights @ centred)[1][:, -1])
    evenly = np.searchsorted(np.cumsum(weights[order]), (np.arange(count) + 0.5) / count)
    chosen, times = np.unique(order[evenly], return_counts=True)
    # A tilt gives them the whole sample's mean, which takes away most of the noise of choosing them.
    shares, offsets = times / count, centred[chosen]
    spread = offsets.T * shares @ offsets + 1e-9 * np.eye(places.shape[1])
    shares = shares * np.maximum(1 - offsets @ np.linalg.solve(spread, shares @ offsets), 0.1)
    return places[chosen], shares / shares.sum()
