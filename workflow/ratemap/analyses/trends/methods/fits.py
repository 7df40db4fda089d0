"""A model's posterior by either engine: its cells, each area's slope, and the overall trend."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ratemap.analyses.trends.methods.panel import Panel
from ratemap.arrays import Floats
from ratemap.families.dispatch import risks_at
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.laplace.blocks.model import BlockModel
from ratemap.inference.laplace.blocks.propagation import Measure, Moments
from ratemap.inference.laplace.sites import RISK
from ratemap.inference.model.single_field import Summary
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import LEVELS
from ratemap.streams import stream

_BISECTIONS = 40
# A slope's variance is a difference, and below this share of its parts it is rounding.
_ROUNDING = 1e-9


class Band(NamedTuple):
    median: Floats
    lower: Floats
    upper: Floats
    p_positive: Floats

    @classmethod
    def of_draws(cls, draws: Floats) -> "Band":
        return cls._make([*np.quantile(draws, LEVELS, axis=0), (draws > 0).mean(axis=0)])

    @classmethod
    def of_normals(cls, means: Floats, variances: Floats, weights: Floats) -> "Band":
        """For a mixture, from points x quantities."""
        sds, levels = np.sqrt(np.maximum(variances, 1e-300)), np.array(LEVELS)[:, None]
        under, over = (np.tile(end, (len(LEVELS), 1)) for end in ((means - 2 * sds).min(0), (means + 2 * sds).max(0)))
        for _ in range(_BISECTIONS):
            middle = (under + over) / 2
            is_low = weights @ ndtr((middle[:, None] - means) / sds) < levels
            under, over = np.where(is_low, middle, under), np.where(is_low, over, middle)
        return cls._make([*(under + over) / 2, weights @ ndtr(means / sds)])


class TrendFit(NamedTuple):
    cells: Summary
    slopes: Band
    """Each area's; then their mean, weighted by their cases; and last that of the whole study's log risk."""
    excess: Band
    overall: Floats
    """Rows by period: the whole study's risk, and its limits."""


def _period_shares(panel: Panel, predictable: Floats) -> Floats:
    """Of the expected cases, as areas x periods. A period without any takes the areas' usual shares."""
    size = panel.by_area(panel.design.size * predictable)
    size = np.where(size.any(axis=0), size, size.sum(axis=1, keepdims=True))
    return size / size.sum(axis=0)


def _measure(panel: Panel, shares: Floats) -> Measure:
    """The sums are each period's log risk over the whole map, to first order, and last the areas' mean slope."""
    family, slope, periods = panel.design.family, panel.slope_weights, np.arange(len(panel.years))

    def sums(means: Floats) -> Floats:
        risks = family.risks(panel.by_period(means))
        growth = np.divide(family.information(risks), family.size, risks.copy(), where=family.size > 0)
        found = np.zeros((*panel.shape, len(periods) + 1))
        found[:, periods, periods] = shares * panel.by_area(growth) / (shares * panel.by_area(risks)).sum(axis=0)
        found[:, :, -1] = np.outer(panel.area_weights, slope)
        return found

    def take(moments: Moments) -> tuple[Floats, ...]:
        means, blocks, _, sums, covariances = moments
        slopes, variances = means @ slope, blocks @ slope @ slope
        common, of_sums = panel.area_weights @ slopes, np.tensordot(sums, covariances, ((0, 1), (0, 1)))
        apart = variances + of_sums[-1, -1] - 2 * covariances[:, :, -1] @ slope
        varies = apart > _ROUNDING * variances
        excess = (slopes - common) * varies, apart * varies
        return np.append(slopes, common), np.append(variances, of_sums[-1, -1]), *excess, of_sums[:-1, :-1]

    return Measure(sums, take)


def approximate(
    model: BlockModel,
    panel: Panel,
    predictable: Floats,
    exceed: float,
    task: str,
    threads: int,
    memory_gb: float | None,
) -> TrendFit:
    shares = _period_shares(panel, predictable)
    posterior = Posterior(model, panel.likelihood, task, threads, _measure(panel, shares), memory_gb)
    points, weights = posterior.points, posterior.weights
    slopes, of_slopes, excess, of_excess, of_logs = map(np.array, zip(*(one.measured for one in points), strict=True))
    risks = np.array([(shares * point.summary[RISK].reshape(panel.shape)).sum(axis=0) for point in points])
    variances, slope = np.diagonal(of_logs, 0, 1, 2), panel.slope_weights
    logs = np.log(risks) - variances / 2
    overall = Band.of_normals(logs, variances, weights)
    slopes, of_slopes = np.column_stack([slopes, logs @ slope]), np.column_stack([of_slopes, of_logs @ slope @ slope])
    return TrendFit(
        posterior.summarise(exceed),
        Band.of_normals(slopes, of_slopes, weights),
        Band.of_normals(excess, of_excess, weights),
        np.array([weights @ risks, np.exp(overall.lower), np.exp(overall.upper)]),
    )


def sample(
    model: BlockModel, panel: Panel, predictable: Floats, exceed: float, options: Sampling, threads: int
) -> TrendFit:
    # Imported here so that only a job that samples loads PyMC.
    from ratemap.inference.sampling.block_nuts import sample_blocks

    summary, effects = sample_blocks(model, panel.likelihood, exceed, options, stream(panel.seed, "trends"), threads)
    slopes, shares = effects @ panel.slope_weights, _period_shares(panel, predictable)
    common = slopes @ panel.area_weights
    excess = (slopes - common[:, None]) * ((slopes - common[:, None]).std(axis=0) > 1e-4 * slopes.std(axis=0))
    risks = np.array(
        [(shares * risks_at(panel.likelihood, one.reshape(1, -1) * 1.0).reshape(one.shape)).sum(0) for one in effects]
    )
    whole = np.array([risks.mean(axis=0), *np.quantile(risks, LEVELS[1:], axis=0)])
    return TrendFit(
        summary,
        Band.of_draws(np.column_stack([slopes, common, np.log(risks) @ panel.slope_weights])),
        Band.of_draws(excess),
        whole,
    )
