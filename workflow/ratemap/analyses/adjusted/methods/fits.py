"""The model's posterior, and joint draws of its rates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ratemap.analyses.adjusted.methods.grid import Grid
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.laplace.blocks.model import BlockModel
from ratemap.inference.laplace.blocks.propagation import Measure, Moments
from ratemap.inference.model.single_field import Summary
from ratemap.inference.options import Sampling

DRAWS = 2000
_SAMPLED_AT_ONCE = 100


def _own_information(grid: Grid, weights: Floats) -> Measure:
    """The variance of each log adjusted rate, and what it would be without the counts of its area, period and ages."""
    areas, periods, bands = grid.people.shape

    def take(moments: Moments) -> Floats:
        blocks = np.einsum("itatb->itab", moments.blocks.reshape(areas, periods, bands, periods, bands))
        rates, found = np.exp(moments.means).reshape(grid.people.shape) * grid.unit, []
        for own in weights:
            slopes = (rates * own / (rates @ own)[..., None])[..., None]
            left_out = np.eye(bands) - blocks * (moments.information.reshape(grid.people.shape) * (own > 0))[:, :, None]
            moves = blocks @ slopes
            found.append([(slopes * one).sum(axis=(2, 3)) for one in (moves, np.linalg.solve(left_out, moves))])
        return np.moveaxis(np.array(found), 0, -1)

    return Measure(lambda _: np.empty(0), take)


class AgeFit(NamedTuple):
    posterior: Posterior
    cells: Summary
    draws: Iterator[Floats]
    """Batches of rates per person: draws x areas x periods x bands."""
    own_share: Floats
    """Areas x periods x ranges of age."""
    own_cases: Floats
    """The count that has the precision which the rate's own counts add."""


def drawn_rates(grid: Grid, posterior: Posterior, random: np.random.Generator) -> Iterator[Floats]:
    for effects, _ in posterior.draws(DRAWS, random):
        yield np.exp(np.moveaxis(effects, 2, 0).reshape(-1, *grid.unit.shape)) * grid.unit


def fit_ages(
    model: BlockModel, grid: Grid, weights: Floats, options: Adjusted, random: np.random.Generator, threads: int
) -> AgeFit:
    """`weights` are ranges x bands."""
    task = ", ".join(filter(None, [grid.outcome, grid.stratum, "adjusted rates"]))
    posterior = Posterior(model, grid.likelihood, task, threads, _own_information(grid, weights), options.memory_gb)
    variances, without = np.stack([point.measured for point in posterior.points], -1)
    share, cases = (
        (values @ posterior.weights).clip(0) for values in (1 - variances / without, 1 / variances - 1 / without)
    )
    if options.engine == "laplace":
        return AgeFit(posterior, posterior.summarise(1.0), drawn_rates(grid, posterior, random), share, cases)
    # Imported here so that only a job that samples loads PyMC.
    from ratemap.inference.sampling.block_nuts import sample_blocks

    summary, effects = sample_blocks(model, grid.likelihood, 1.0, options.sampling or Sampling(), random, threads)
    batches = np.array_split(effects[np.linspace(0, len(effects) - 1, DRAWS).astype(int)], DRAWS // _SAMPLED_AT_ONCE)
    return AgeFit(
        posterior, summary, (np.exp(own.reshape(-1, *grid.unit.shape)) * grid.unit for own in batches), share, cases
    )
