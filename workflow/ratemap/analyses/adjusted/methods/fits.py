"""Fit the model of age-specific rates, and measure how much of each standardised rate is borrowed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ratemap.analyses.adjusted.methods.grid import Grid
from ratemap.analyses.adjusted.methods.model import build_model
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.arrays import Floats
from ratemap.inference.fit import fit
from ratemap.inference.laplace.blocks.engine import BlockPosterior
from ratemap.inference.laplace.blocks.propagation import Measure, Moments
from ratemap.inference.posterior import Posterior
from ratemap.smoothers.interface import Setting

DRAWS = 2000


def _information_measure(grid: Grid, weights: Floats) -> Measure:
    """Return a measure of the variance of each log standardised rate, with and without the counts behind it.

    Those are the counts of its area, period and ages. The variances come from the delta method. The measure gives them
    and the factor that turns a precision into a number of cases, as 3 x areas x periods x ranges.
    """
    areas, periods, bands = grid.population.shape

    def variances(moments: Moments) -> Floats:
        """Return the delta-method variances of the log standardised rates, with and without their own counts.

        A third layer has the factor that turns a precision into cases. The shape is 3 x areas x periods x ranges.
        """
        covariances = np.einsum("itatb->itab", moments.blocks.reshape(areas, periods, bands, periods, bands))
        information = moments.information.reshape(areas, periods, 1, bands)
        rates = grid.rates(moments.means.ravel())
        by_range = []
        for band_weights in weights / weights.sum(axis=1, keepdims=True):
            standardised = rates @ band_weights
            # Under a canonical link, a rate's derivative in its effect is its variance function.
            gradient = (grid.family.variance(rates) * band_weights / standardised[..., None])[..., None]
            posterior = covariances @ gradient
            cavity = np.linalg.solve(np.eye(bands) - covariances * information * (band_weights > 0), posterior)
            with_counts, without_counts = ((gradient * product).sum(axis=(2, 3)) for product in (posterior, cavity))
            by_range.append([with_counts, without_counts, grid.family.variance(standardised) / standardised])
        return np.moveaxis(np.array(by_range), 0, -1)

    return Measure(lambda _: np.empty(0), variances)


class AgeFit(NamedTuple):
    """This is a fit of the age-specific rates. Its arrays are areas x periods x ranges of age."""

    posterior: Posterior
    """The posterior from the engine that the options name."""
    approximation: BlockPosterior
    """The Laplace posterior, which is the same one unless the engine samples. The arrays come from it."""
    data_fraction: Floats
    """The fraction of a standardised rate's posterior precision that its counts give. It is the column `own_share`."""
    effective_cases: Floats
    """The cases in a simple sample that would give as much precision as those counts. It is the column `own_cases`."""


def rate_draws(grid: Grid, posterior: Posterior, random: np.random.Generator) -> Iterator[Floats]:
    """Yield batches of joint posterior draws of the rates per person, as draws x areas x periods x bands."""
    for effects, _ in posterior.draws(DRAWS, random):
        yield grid.rates(np.moveaxis(effects, 2, 0).reshape(-1, grid.population.size))


def fit_ages(
    grid: Grid, weights: Floats, setting: Setting, options: Adjusted, random: np.random.Generator, threads: int
) -> AgeFit:
    """Fit the model to a grid, given the standard's weights, on any scale, as ranges x bands."""
    task = ", ".join(filter(None, [grid.outcome, grid.stratum, "adjusted rates"]))
    model = build_model(setting.geography.adjacency, grid.years, weights.shape[1], options.priors)
    measure = _information_measure(grid, weights)
    approximation = fit(model, grid.likelihood, task, threads=threads, measure=measure, memory_gb=options.memory_gb)
    with_counts, without_counts, cases_per_precision = np.stack(approximation.measured, -1)
    data_fraction = (1 - with_counts / without_counts) @ approximation.weights
    effective_cases = ((1 / with_counts - 1 / without_counts) * cases_per_precision) @ approximation.weights
    posterior: Posterior = approximation
    if options.engine != "laplace":
        engine = {"engine": options.engine, "sampling": options.sampling, "random": random, "threads": threads}
        posterior = fit(model, grid.likelihood, task, **engine)
    return AgeFit(posterior, approximation, data_fraction.clip(0), effective_cases.clip(0))
