"""What each area's own counts say of its trend, with no smoothing, and the lists that rest on that.

A model's probabilities lean on the neighbours, so beside a real cluster they are too sure. Refitting it to thousands of
simulated maps would take hours. So an area is listed only if its own counts pass a test, too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr
from scipy.stats import linregress

from ratemap.arrays import Floats
from ratemap.families.likelihood import Likelihood
from ratemap.inference.laplace.sites import expand, log_likelihoods

# Precisions that keep a coefficient finite where there is no case: an area's, and a period's.
_VAGUE, _PERIOD_PRECISION = 1e-3, 0.1
_MOST_STEPS, _SWEEPS = 60, 4


class OwnTrend(NamedTuple):
    """By area. Slopes are per year."""

    slope: Floats
    se: Floats
    p_up: Floats
    """The one-sided p-value. It is NaN for an area with counts in fewer than two periods."""


class _Regressions:
    """One for each row of a grid of cells, all with the same columns."""

    def __init__(self, counts: Likelihood, shape: tuple[int, int], by_period: bool = False) -> None:
        self._counts, self._shape, self._by_period = counts, shape, by_period

    def _grid(self, values: Floats) -> Floats:
        return values.reshape(self._shape).T if self._by_period else values.reshape(self._shape)

    def _cells(self, effects: Floats) -> Floats:
        return (effects.T if self._by_period else effects).ravel()

    def heights(self, effects: Floats) -> Floats:
        return self._grid(log_likelihoods(self._counts, self._cells(effects)[None])[0]).sum(axis=1)

    def derivatives(self, effects: Floats) -> tuple[Floats, Floats]:
        """Each cell's score and information."""
        information, pulls = map(self._grid, expand(self._counts, self._cells(effects)))
        return pulls - information * effects, information

    def fit(self, offset: Floats, columns: Floats, precision: float = _VAGUE) -> Floats:
        """The coefficients, by Newton steps that are halved where a range's flat likelihood makes them overshoot."""
        found, reach = np.zeros((len(offset), columns.shape[1])), np.ones(len(offset))
        best = self.heights(offset)
        for _ in range(_MOST_STEPS):
            scores, information = self.derivatives(offset + found @ columns.T)
            bends = columns.T @ (information[:, :, None] * columns) + precision * np.eye(columns.shape[1])
            slopes = scores @ columns - precision * found
            step = np.linalg.solve(bends, slopes[:, :, None])[:, :, 0]
            step *= (reach / np.maximum(abs(step).max(axis=1) / 2, 1))[:, None]
            if (step * slopes).sum(axis=1).max() < 1e-6:
                break
            trial = self.heights(offset + (found + step) @ columns.T) - precision / 2 * ((found + step) ** 2).sum(
                axis=1
            )
            better = trial >= best
            found, best = found + better[:, None] * step, np.maximum(trial, best)
            reach = np.where(better, np.minimum(2 * reach, 1), reach / 4)
        return found


def period_effects(counts: Likelihood, shape: tuple[int, int]) -> Floats:
    """Of the model with a free effect for each area and each period."""
    areas, periods, effects = _Regressions(counts, shape), _Regressions(counts, shape, True), np.zeros(shape[1])
    for _ in range(_SWEEPS):
        levels = areas.fit(np.broadcast_to(effects, shape).copy(), np.ones((shape[1], 1)))
        effects = periods.fit(np.broadcast_to(levels.T, shape[::-1]).copy(), np.ones((shape[0], 1)), _PERIOD_PRECISION)
        effects = effects[:, 0]
    return effects


def _passing_variance(squares: Floats, information: Floats) -> float:
    """Of the effects' swings about their lines. A score's square has the mean w + variance x w^2, hidden or not."""
    variance = 0.0
    for _ in range(20):
        weights = (1 + variance * information) ** -2.0
        variance = max(float(weights @ (squares - information)) / float(weights @ information**2 + 1e-300), 0.0)
    return variance


def own_trend(counts: Likelihood, years: Floats, curve: Floats) -> OwnTrend:
    """Each area's slope about a curve that all share, tested by the signed root of the likelihood ratio.

    The test allows for swings from period to period: the map's usual ones, or the area's own if those are wider.
    """
    shape, span = (len(counts.low) // len(years), len(years)), np.ptp(years)
    areas, offset = _Regressions(counts, shape), np.broadcast_to(curve, shape).copy()
    columns = np.column_stack([np.ones(len(years)), (years - years.mean()) / span])
    level = offset + areas.fit(offset, columns[:, :1])
    change = areas.fit(level, columns)
    line = level + change @ columns.T
    root = np.sign(change[:, 1]) * np.sqrt(2 * np.maximum(areas.heights(line) - areas.heights(level), 0))

    scores, information = areas.derivatives(line)
    total = np.maximum(information.sum(axis=1, keepdims=True), 1e-300)
    time = columns[:, 1] - information @ columns[:, 1:] / total
    sureness = np.maximum((information * time**2).sum(axis=1, keepdims=True), 1e-300)
    left = (1 - information / total - information * time**2 / sureness) * (information > 0)
    free = left > 0.02
    squares = np.divide(scores**2, left, np.zeros(shape), where=free)
    usual = 1 + _passing_variance(squares[free], information[free]) * ((information * time) ** 2 / sureness).sum(axis=1)
    own = (scores**2 * free).sum(axis=1) / np.maximum((information * left * free).sum(axis=1), 1e-300)
    widening, degrees = np.sqrt(np.maximum(usual, own)), left[free].sum()

    tested = (counts.low >= 0).reshape(shape).sum(axis=1) > 1
    p_up = stdtr(degrees if degrees >= 1 else np.inf, -root / widening)
    return OwnTrend(*np.where(tested, [change[:, 1] / span, widening / np.sqrt(sureness[:, 0]) / span, p_up], np.nan))


class Evidence(NamedTuple):
    change: OwnTrend
    excess: OwnTrend
    p_rising: Floats
    p_falling: Floats
    p_steady: float
    """Two-sided, for the slope of the whole study's log risks against their swings about it. NaN for two periods."""


def own_evidence(counts: Likelihood, years: Floats) -> Evidence:
    """An area without a trend might be level, or follow the overall curve's bends. A trend must rule out both."""
    shape, centred = (len(counts.low) // len(years), len(years)), years - years.mean()
    curve = period_effects(counts, shape)
    bends = curve - centred * (centred @ curve) / (centred @ centred)
    change, bent, excess = (own_trend(counts, years, one) for one in (np.zeros(len(years)), bends, curve))
    known = (counts.low >= 0).reshape(shape).any(axis=0)
    whole = _Regressions(counts, shape, True).fit(np.zeros(shape[::-1]), np.ones((shape[0], 1)), _PERIOD_PRECISION)
    p_steady = float(linregress(years[known], whole[known, 0]).pvalue) if known.sum() > 2 else np.nan
    return Evidence(
        change, excess, np.maximum(change.p_up, bent.p_up), 1 - np.minimum(change.p_up, bent.p_up), p_steady
    )
