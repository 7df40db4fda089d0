"""Poisson counts: an area's mean count is its expected count times its relative risk, exp(effect).

The linear predictor t is the log of the area's mean m. With Y the sum of its reported cells, the log likelihood is
Y t - m + G(t) plus a constant, where G is the sum over its suppressed cells of the first value of `poisson_in_range`.
G is smooth and convex, with a slope that runs from the sum of their lower bounds to that of their upper ones, so it
is tabulated for an area with several suppressed cells.
"""

import math
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv, pdtrik

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.families.base import MIN_RATIO, CountFamily
from ratemap.families.likelihood import Evaluation, Kernels, Likelihood
from ratemap.families.maximum import maximise
from ratemap.families.wording import Wording
from ratemap.ingest.cell_rates import fit_cell_rates
from ratemap.ingest.cells import Cells
from ratemap.ingest.censoring import poisson_in_range
from ratemap.ingest.observed import AreaCells, Observed

# The National Center for Health Statistics' rule of 2023 for rates limits the cases, and an interval's relative width.
FEWEST_CASES = 10
WIDEST_INTERVAL = 1.6
# A smoothed rate borrows some of its precision, so it must be as precise as a rate from more cases.
_EQUIVALENT_CASES = 20

# A reported count has no terms. Those of a partly suppressed count open with the following. Then come G and its two
# derivatives at each node, and last each suppressed cell's bounds, fraction of the expected count, and log of that.
_REPORTED, _CONSTANT, _ORIGIN, _TABULATED, _TABLE = range(5)
_NODES = 25
_STEP = 0.25
_FEWEST_TABULATED = 2
# A wider range has edges that are too sharp for the step.
_WIDEST_TABULATED = 20


def gamma_limits(value: Floats, variance: Floats, heaviest: Floats) -> tuple[Floats, Floats]:
    """Return 95% confidence limits for weighted sums of counts, such as standardised rates (Fay and Feuer 1997).

    `heaviest` is the largest weight of any count in each sum.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(value == 0, 0, gammaincinv(value**2 / variance, 0.025) * variance / value)
        upper_mean = value + heaviest
        upper_variance = variance + heaviest**2
        return lower, gammaincinv(upper_mean**2 / upper_variance, 0.975) * upper_variance / upper_mean


def precise_rate(cases: Floats, rate: Floats, lower: Floats, upper: Floats) -> Bools:
    """Return which rates, with their 95% limits, meet the National Center for Health Statistics' rule of 2023."""
    return (cases >= FEWEST_CASES) & (upper - lower <= WIDEST_INTERVAL * rate)


@jit
def _tabulate(low: Floats, high: Floats, fraction: Floats, origin: float, table: Floats) -> None:
    """Tabulate the suppressed cells' part of an area's log likelihood, and its two derivatives, in `table`.

    The nodes are evenly spaced log means that start from `origin`, and the derivatives are in units of the step.
    The inner loops run over the nodes so that they vectorise, and products stand in for most of the logarithms.
    """
    predictors = origin + _STEP * np.arange(_NODES)
    means = np.exp(predictors)
    product = np.ones(_NODES)
    value, slope, curvature = np.zeros(_NODES), np.zeros(_NODES), np.zeros(_NODES)
    term, total, first, second = np.empty(_NODES), np.empty(_NODES), np.empty(_NODES), np.empty(_NODES)
    low_sum = constant = 0.0
    for cell in range(len(low)):
        for node in range(_NODES):
            term[node] = total[node] = 1.0
            first[node] = second[node] = 0.0
        for above in range(1, int(high[cell] - low[cell]) + 1):
            factor = fraction[cell] / (low[cell] + above)
            excess = float(above)
            for node in range(_NODES):
                term[node] *= means[node] * factor
                total[node] += term[node]
                first[node] += term[node] * excess
                second[node] += term[node] * excess * excess
        for node in range(_NODES):
            inverse = 1 / total[node]
            shift = first[node] * inverse
            slope[node] += shift
            curvature[node] += second[node] * inverse - shift * shift
            product[node] *= total[node]
        low_sum += low[cell]
        constant += low[cell] * np.log(fraction[cell]) - math.lgamma(low[cell] + 1)
        if product[-1] > 1e100 or cell == len(low) - 1:
            for node in range(_NODES):
                value[node] += math.log(product[node])
                product[node] = 1.0
    for node in range(_NODES):
        table[3 * node] = value[node] + constant + low_sum * predictors[node]
        table[3 * node + 1] = (slope[node] + low_sum) * _STEP
        table[3 * node + 2] = curvature[node] * _STEP**2


@jit
def _fill_terms(starts: Ints, openings: Floats, firsts: Ints, low: Floats, high: Floats, fraction: Floats) -> Floats:
    """Pack each partly suppressed area's constants, table and cells into the likelihood's flat `terms`.

    The last three arrays are by suppressed cell, and area i's start at `firsts[i]`.
    """
    all_terms = np.empty(starts[-1])
    for i in range(len(starts) - 1):
        terms = all_terms[starts[i] : starts[i + 1]]
        if not len(terms):
            continue
        first, end = firsts[i], firsts[i + 1]
        for row in range(_TABLE):
            terms[row] = openings[row, i]
        terms[_CONSTANT] -= math.lgamma(terms[_REPORTED] + 1)
        if terms[_TABULATED]:
            _tabulate(low[first:end], high[first:end], fraction[first:end], terms[_ORIGIN], terms[_TABLE:])
        for cell in range(first, end):
            at = len(terms) - 4 * (end - cell)
            terms[at], terms[at + 1] = low[cell], high[cell]
            terms[at + 2], terms[at + 3] = fraction[cell], np.log(fraction[cell])
    return all_terms


def _with_suppressed_cells(likelihood: Likelihood, cells: AreaCells) -> Likelihood:
    """Return the likelihood with the terms of its partly suppressed areas."""
    low, high, expected = likelihood.low, likelihood.high, likelihood.expected
    areas = len(low)
    suppressed = high > low
    cell_counts = np.bincount(cells.area, minlength=areas)
    reported = np.maximum(low - sums_by(cells.area, cells.low, areas), 0)
    constant = reported * np.log(np.maximum(1 - sums_by(cells.area, cells.fraction, areas), 1e-300))
    # The table is centred on the mean that the area would have at the map's rough level, as far as its bounds allow.
    level = (np.nansum(low) + 1) / expected[low >= 0].sum()
    origin = np.log(np.clip(level * expected, low, high), np.zeros(areas), where=suppressed) - _STEP * (_NODES // 2)
    wide = sums_by(cells.area, cells.high - cells.low > _WIDEST_TABULATED, areas) > 0
    tabulated = (cell_counts >= _FEWEST_TABULATED) & ~wide
    starts = np.concatenate([[0], np.cumsum(suppressed * (_TABLE + 3 * _NODES * tabulated + 4 * cell_counts))])
    firsts = np.concatenate([[0], np.cumsum(cell_counts)])
    openings = np.array([reported, constant, origin, tabulated])
    terms = _fill_terms(starts, openings, firsts, cells.low, cells.high, cells.fraction)
    return likelihood._replace(starts=starts, terms=terms)


@jit_inline
def _interpolate(terms: Floats, at: int, u: float) -> tuple[float, float, float]:
    """Interpolate the suppressed cells' tabulated part of the log likelihood, and its two derivatives.

    The point lies a fraction `u` of the way from the node at `terms[at]` to the next.
    They are those of the quintic that matches the value and two derivatives at both nodes.
    """
    value, slope, quadratic = terms[at], terms[at + 1], 0.5 * terms[at + 2]
    gap = terms[at + 3] - value - slope - quadratic
    slope_gap = terms[at + 4] - slope - 2 * quadratic
    quadratic_gap = 0.5 * terms[at + 5] - quadratic
    cubic = 10 * gap - 4 * slope_gap + quadratic_gap
    quartic = 7 * slope_gap - 15 * gap - 2 * quadratic_gap
    quintic = 6 * gap - 3 * slope_gap + quadratic_gap
    return (
        value + u * (slope + u * (quadratic + u * (cubic + u * (quartic + u * quintic)))),
        (slope + u * (2 * quadratic + u * (3 * cubic + u * (4 * quartic + u * 5 * quintic)))) * (1 / _STEP),
        (2 * quadratic + u * (6 * cubic + u * (12 * quartic + u * 20 * quintic))) * (1 / _STEP**2),
    )


@jit
def _sum_over_cells(terms: Floats, log_mean: float, mean: float) -> tuple[float, float, float]:
    """Return the suppressed cells' part of the log likelihood and its two derivatives, summed cell by cell."""
    value = slope = curvature = 0.0
    for at in range(_TABLE + 3 * _NODES * int(terms[_TABULATED]), len(terms), 4):
        cell = poisson_in_range(terms[at], terms[at + 1], log_mean + terms[at + 3], mean * terms[at + 2])
        value, slope, curvature = value + cell[0], slope + cell[1], curvature + cell[2]
    return value, slope, curvature


@jit
def censored_log_likelihood(terms: Floats, log_mean: float, mean: float) -> tuple[float, float, float]:
    """Return a partly suppressed count's log likelihood, its score in `log_mean`, and minus its second derivative."""
    node = (log_mean - terms[_ORIGIN]) * (1 / _STEP)
    if terms[_TABULATED] and 0 <= node < _NODES - 1:
        value, slope, curvature = _interpolate(terms, _TABLE + 3 * int(node), node - int(node))
    else:
        value, slope, curvature = _sum_over_cells(terms, log_mean, mean)
    reported = terms[_REPORTED]
    return terms[_CONSTANT] + reported * log_mean - mean + value, reported + slope - mean, max(0.0, mean - curvature)


@jit_inline
def _log_likelihood(low: float, high: float, terms: Floats, log_mean: float, mean: float) -> Evaluation:
    """Return an area's Poisson log likelihood, score, negative second derivative and mean count.

    The derivatives are in `log_mean`. For a reported count y, the constant log(y!) is omitted.
    """
    if low == high:
        return low * log_mean - mean, low - mean, mean, mean
    value, score, neg_hessian = censored_log_likelihood(terms, log_mean, mean)
    return value, score, neg_hessian, mean


@jit_inline
def _edge_curvature(low: float, high: float, terms: Floats, mean: float, precision: float) -> float:
    """Return the curvature of a count at the top of the range, or at three posterior sds if that is nearer."""
    return min(high + 1, mean * math.exp(min(50.0, 3 / np.sqrt(precision))))


@jit
def _maxima(likelihood: Likelihood, areas: Ints, brackets: Floats, with_limits: bool) -> Floats:
    """Return three rows for `areas`: the Poisson maximum likelihood count and, on request, its 95% limits."""
    return maximise(_log_likelihood, likelihood, areas, brackets, with_limits)


class Poisson(CountFamily):
    """Poisson counts with a log link. `size` holds the expected counts."""

    kernels = Kernels(_log_likelihood, _edge_curvature, log_link=True, max_fall=math.inf)
    wording = Wording(
        data="counts",
        distribution="Poisson",
        plural="counts",
        refusal="`counts`",
        noun="rate",
        trend_noun="rate",
        label="Relative risk",
        raw_label="Cases / expected",
        reference="the expected rate",
        simulated="Poisson counts around the expected counts",
        effects="log risks",
        precise="as precise as a rate based on 20 cases",
        precise_raw="within the National Center for Health Statistics' limits for a rate: 10 cases, and a narrow "
        "interval",
        least_data="10 cases' worth",
    )
    effect_scale = "log"

    def _likelihood(self, observed: Observed) -> Likelihood:
        """Return the Poisson likelihood of the observed counts, with suppressed cells as ranges."""
        areas = len(self.size)
        possible = self.size > 0
        low, high = np.where(possible, observed.low, np.nan), np.where(possible, observed.high, np.nan)
        offset = np.log(self.size, np.full(areas, np.nan), where=possible)
        rough = low + 0.5 * np.minimum(high - low, 9) + 0.5
        guess = np.nan_to_num(np.log(rough) - offset)
        information = np.nan_to_num(rough)
        no_terms = np.zeros(areas + 1, np.int64), np.empty(0)
        likelihood = Likelihood(self.code(), low, high, offset, self.size.astype(float), guess, information, *no_terms)
        return _with_suppressed_cells(likelihood, observed.suppressed_cells) if (high > low).any() else likelihood

    def _maximise(self, likelihood: Likelihood, areas: Ints, with_limits: bool) -> Floats:
        """Return 3 x `areas`: each maximum likelihood count and, if `with_limits`, its 95% limits."""
        return _maxima(likelihood, areas, np.log([likelihood.low[areas], likelihood.high[areas]]), with_limits)

    def information(self, risks: Floats) -> Floats:
        """Return each area's Fisher information on its log risk, which is its mean count."""
        return risks * self.size

    def overall_risk(self, observed: Observed) -> float:
        """Return the maximum likelihood estimate of a common risk, with each suppressed cell as a range."""
        cells = observed.all_cells
        expected = cells.fraction * self.size[cells.area]
        one_stratum = Cells.by_stratum(cells.low[:, None], cells.high[:, None], expected[:, None], np.full(1, np.nan))
        return float(fit_cell_rates(one_stratum)[0][0])

    @staticmethod
    def known_cases(likelihood: Likelihood) -> float:
        """Return the least that the cases can add up to."""
        return np.nansum(likelihood.low)

    @staticmethod
    def link(rates: Floats) -> Floats:
        """Return the logs of the rates."""
        with np.errstate(divide="ignore"):
            return np.log(rates)

    @staticmethod
    def inverse_link(linked: Floats) -> Floats:
        """Return exp(linked), held below overflow."""
        return np.exp(np.minimum(linked, 700.0))

    @staticmethod
    def variance(rates: Floats) -> Floats:
        """Return the Poisson variance of one person's count, which equals the rate."""
        return rates

    @staticmethod
    def risks_at(likelihood: Likelihood, effects: Floats) -> Floats:
        """Return the relative risks, exp(effects)."""
        return Poisson.inverse_link(effects)

    @staticmethod
    def effects_at(likelihood: Likelihood, risks: Floats) -> Floats:
        """Return the logs of the risks, which are finite even for a risk of 0."""
        return np.log(np.maximum(risks, 1e-300))

    def simulate(self, risks: Floats, random: np.random.Generator) -> Floats:
        """Simulate independent Poisson counts."""
        return random.poisson(np.minimum(self.size * np.nan_to_num(risks), 1e18)).astype(float)

    def split_totals(self, totals: Ints, cells: AreaCells, random: np.random.Generator) -> Floats:
        """Simulate the cells' counts, which are multinomial given their total."""
        probabilities = cells.as_matrix(cells.fraction, len(totals)) * (1 - 1e-13)
        return random.multinomial(totals, probabilities)[cells.area, cells.column].astype(float)

    def scenario_risks(self, effects: Floats, level: float) -> Floats:
        """Return the risks scaled to `level`, since expected counts from elsewhere need not match the study's cases."""
        return self.risks(effects) * level

    def shifted_effect(self, effect: float, sds: float) -> float:
        """Return the effect moved on the square-root scale, on which a count's standard deviation is 1/2."""
        root = math.sqrt(np.median(self.size[self.size > 0]) * math.exp(effect))
        return effect + 2 * math.log(max(1 + sds / (2 * root), math.sqrt(MIN_RATIO)))

    def confidence_limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Return Garwood's exact 95% confidence limits for the mean of each count."""
        lower = np.where(data == 0, 0.0, gammaincinv(np.where(data == 0, 1, data), 0.025))
        return lower, gammaincinv(data + 1, 0.975)

    def tail_probabilities(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        """Return the exact upper and lower Poisson tail probabilities."""
        means = risk * np.where(self.size > 0, self.size, np.nan)
        return np.where(observed.low == 0, 1, gammainc(observed.low, means)), gammaincc(observed.high + 1, means)

    def detectable_risk(self, data: Floats, power: float) -> Floats:
        """Return the risks at which the upper Poisson tail from `data` has the probability `power`."""
        return self.as_risks(np.where(data == 0, 0.0, gammaincinv(np.maximum(data, 1), power)))

    def funnel_limit(self, sizes: Floats, level: float) -> Floats:
        """Return the interpolated Poisson quantile over each expected count."""
        return (pdtrik(level, sizes) + (level > 0.5)) / sizes

    @staticmethod
    def is_precise(cases: Floats, denominator: Floats, rate: Floats, lower: Floats, upper: Floats) -> Bools:
        """Return which rates have at least 10 cases and a 95% interval no wider than 160% of the rate.

        That is the National Center for Health Statistics' rule of 2023, in which the denominator plays no part.
        """
        return precise_rate(cases, rate, lower, upper)

    def precise(self, observed: Observed, posterior: Floats | None) -> Bools:
        """Return which credible intervals are no wider, as a ratio, than the confidence interval of 20 cases.

        An estimate without one goes by `precise_rate` of the unsmoothed rate.
        """
        if posterior is None:
            return precise_rate(observed.low, *self.unsmoothed(observed))
        lower, upper = self.confidence_limits(np.array(float(_EQUIVALENT_CASES)))
        return posterior[2] * lower <= posterior[1] * upper * (1 + 1e-9)

    @classmethod
    def label_columns(cls, average: float) -> dict[str, Any]:
        """Return no columns, since a result table without them is of Poisson counts."""
        return {}
