"""Binomial counts: an area's effect is a log odds ratio that is common to all its cells.

The linear predictor t is the log odds of the area's expected proportion plus its effect. A cell of n trials has the
odds r exp(t), where r allows for its stratum. With Y the least that the area's cases can be, the log likelihood is
Y t - sum of n log(1 + r exp(t)) + log(sum of W[j] exp(j t)) plus a constant. W[j] is the weight of all the ways in
which the suppressed cells can hold j more cases than their least.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrik, betainc, betaincinv, betaln, expit, logit

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.families.base import MIN_RATIO, CountFamily
from ratemap.families.likelihood import Evaluation, Kernels, Likelihood
from ratemap.families.maximum import maximise
from ratemap.families.units import Units
from ratemap.families.wording import Wording
from ratemap.ingest.censoring import MAX_PROPORTION
from ratemap.ingest.observed import AreaCells, Observed

# The National Center for Health Statistics' rule for proportions (Parker et al. 2017) limits the denominator, and an
# interval's absolute and relative width.
_FEWEST_TRIALS = 30
_NARROW_INTERVAL = 0.05
_WIDEST_INTERVAL = 0.3
_WIDEST_RELATIVE_INTERVAL = 1.3
_RULE = "within the National Center for Health Statistics' limits for a share: 30 trials, and a narrow interval"

# An area's terms open with the following. Then come each cell's n and r, and last the logs of W if any is suppressed.
_LEAST_CASES, _CONSTANT, _TRIALS, _CELLS, _OPENING = range(5)
_NEGLIGIBLE_LOG_WEIGHT = -32.0
_MAX_LOG_ODDS = 40.0
_ODDS_BISECTIONS = 50
_LEVEL_BISECTIONS = 30


class PossibleTotals(NamedTuple):
    """The totals that each area's cases may have, with one row for each area and total, in the areas' order."""

    area: Ints
    cases: Floats
    log_weight: Floats
    """The log of W for that total."""


def denominators(likelihood: Likelihood) -> Floats:
    """Return each area's number of trials in a binomial likelihood. It is 1 for an area without cells."""
    return likelihood.terms[likelihood.starts[:-1] + _TRIALS]


def possible_totals(likelihood: Likelihood) -> PossibleTotals:
    """Return the totals that a binomial likelihood allows. An area without a count has one row, with no cases."""
    starts = likelihood.starts[:-1]
    first_weights = starts + _OPENING + 2 * likelihood.terms[starts + _CELLS].astype(np.int64)
    weight_counts = (likelihood.starts[1:] - first_weights) * (likelihood.low >= 0)
    rows = np.maximum(weight_counts, 1)
    area = np.repeat(np.arange(len(rows)), rows)
    excess = np.arange(len(area)) - (np.cumsum(rows) - rows)[area]
    log_weights = np.where(weight_counts[area] > 0, likelihood.terms.take(first_weights[area] + excess, mode="clip"), 0)
    return PossibleTotals(area, np.nan_to_num(likelihood.low)[area] + excess, log_weights)


@jit
def _convolve_weights(low: Floats, high: Floats, trials: Floats, odds_ratio: Floats, out: Floats) -> None:
    """Fill `out` with the log binomial weight of each total that an area's suppressed cells can have.

    Entry j is for j cases above the least total. The cells' weights are convolved one after another.
    """
    out[0] = 0.0
    size = 1
    for cell in range(len(low)):
        if high[cell] <= low[cell]:
            continue
        log_weights = np.empty(int(high[cell] - low[cell]) + 1)
        n = trials[cell]
        for above in range(len(log_weights)):
            cases = low[cell] + above
            log_weights[above] = math.lgamma(n + 1) - math.lgamma(cases + 1) - math.lgamma(n - cases + 1)
            log_weights[above] += cases * np.log(odds_ratio[cell])
        for total in range(size + len(log_weights) - 2, -1, -1):
            first, end = max(0, total - size + 1), min(len(log_weights), total + 1)
            largest = -math.inf
            weight = 0.0
            for above in range(first, end):
                largest = max(largest, log_weights[above] + out[total - above])
            for above in range(first, end):
                weight += math.exp(log_weights[above] + out[total - above] - largest)
            out[total] = largest + math.log(weight)
        size += len(log_weights) - 1


@jit
def _fill_terms(
    starts: Ints, openings: Floats, firsts: Ints, low: Floats, high: Floats, trials: Floats, odds_ratio: Floats
) -> Floats:
    """Pack every area's constants, cells and weights of possible totals into the likelihood's flat `terms`.

    The last four arrays are by cell, and area i's cells start at `firsts[i]`.
    """
    all_terms = np.empty(starts[-1])
    for i in range(len(starts) - 1):
        terms = all_terms[starts[i] : starts[i + 1]]
        first, end = firsts[i], firsts[i + 1]
        for row in range(_OPENING):
            terms[row] = openings[row, i]
        for cell in range(end - first):
            terms[_OPENING + 2 * cell] = trials[first + cell]
            terms[_OPENING + 2 * cell + 1] = odds_ratio[first + cell]
        weights = terms[_OPENING + 2 * (end - first) :]
        if len(weights):
            _convolve_weights(low[first:end], high[first:end], trials[first:end], odds_ratio[first:end], weights)
    return all_terms


@jit
def _log_likelihood(low: float, high: float, terms: Floats, log_odds: float, odds: float) -> Evaluation:
    """Return an area's binomial log likelihood, score, negative second derivative and fitted cases.

    They are taken at `log_odds`, whose exponential is `odds`. A suppressed cell is summed over its range.
    """
    value = terms[_CONSTANT] + terms[_LEAST_CASES] * log_odds
    fitted = neg_hessian = 0.0
    end = _OPENING + 2 * int(terms[_CELLS])
    for at in range(_OPENING, end, 2):
        cell_odds = terms[at + 1] * odds
        complement = 1 / (1 + cell_odds)
        value -= terms[at] * math.log1p(cell_odds)
        fitted += terms[at] * cell_odds * complement
        neg_hessian += terms[at] * cell_odds * complement * complement
    if end == len(terms):
        return value, terms[_LEAST_CASES] - fitted, neg_hessian, fitted
    # The derivatives of the last term are the mean and variance of j, given that the cells lie within their ranges.
    largest = -math.inf
    total = first = second = 0.0
    for above in range(len(terms) - end):
        largest = max(largest, terms[end + above] + above * log_odds)
    for above in range(len(terms) - end):
        log_weight = terms[end + above] + above * log_odds - largest
        if log_weight > _NEGLIGIBLE_LOG_WEIGHT:
            weight = math.exp(log_weight)
            total, first, second = total + weight, first + weight * above, second + weight * above * above
    mean = np.float64(first) / total
    variance = np.float64(second) / total - mean * mean
    value = value + largest + np.log(total)
    return value, terms[_LEAST_CASES] + mean - fitted, max(0.0, neg_hessian - variance), fitted


@jit_inline
def _edge_curvature(low: float, high: float, terms: Floats, odds: float, precision: float) -> float:
    """Return a bound on the curvature of any count in the range: the most cases, or non-cases if those are fewer."""
    return min(high, terms[_TRIALS] - low) + 1


@jit
def _maxima(likelihood: Likelihood, areas: Ints, brackets: Floats, with_limits: bool) -> Floats:
    """Return three rows for `areas`: the binomial maximum likelihood count and, on request, its 95% limits."""
    return maximise(_log_likelihood, likelihood, areas, brackets, with_limits)


@jit_inline
def _fitted_cases(terms: Floats, odds: float) -> float:
    """Return an area's mean number of cases at these odds, summed over its cells."""
    fitted = 0.0
    for at in range(_OPENING, _OPENING + 2 * int(terms[_CELLS]), 2):
        fitted += terms[at] * terms[at + 1] * odds / (1 + terms[at + 1] * odds)
    return fitted


@jit
def _risks(likelihood: Likelihood, effects: Floats) -> Floats:
    """Return the fitted over the expected cases, for rows of effects."""
    risks = effects.copy()
    for row, i in np.ndindex(effects.shape):
        if not math.isnan(effects[row, i]):
            terms = likelihood.terms[likelihood.starts[i] : likelihood.starts[i + 1]]
            odds = math.exp(min(float(effects[row, i] + likelihood.offset[i]), 300.0))
            risks[row, i] = _fitted_cases(terms, odds) / likelihood.expected[i]
    return risks


@jit
def _effects(likelihood: Likelihood, risks: Floats) -> Floats:
    """Return the log odds ratios that give rows of risks, by bisection for an area with several cells."""
    effects = risks.copy()
    for row, i in np.ndindex(risks.shape):
        if risks[row, i] >= 0:
            terms = likelihood.terms[likelihood.starts[i] : likelihood.starts[i + 1]]
            cases = risks[row, i] * likelihood.expected[i]
            under, over = -_MAX_LOG_ODDS, _MAX_LOG_ODDS
            if terms[_CELLS] == 1 and 0 < cases < terms[_TRIALS]:
                under = over = math.log(cases / (terms[_TRIALS] - cases))
            for _ in range(_ODDS_BISECTIONS if under < over else 0):
                middle = 0.5 * (under + over)
                under, over = (middle, over) if _fitted_cases(terms, math.exp(middle)) < cases else (under, middle)
            effects[row, i] = under - likelihood.offset[i]
    return effects


def _as_rows(values: Floats) -> Floats:
    """Return a contiguous copy with two axes, so that each kernel is compiled for one type of array only."""
    return np.array(values, float, order="C").reshape(-1, np.shape(values)[-1])


@dataclass(frozen=True)
class Binomial(CountFamily):
    """Binomial counts with a logit link. `size` holds the expected counts."""

    kernels = Kernels(_log_likelihood, _edge_curvature)
    wording = Wording(
        data="shares",
        distribution="binomial",
        plural="shares",
        refusal="`trials`. Give that column as `population`",
        noun="share",
        trend_noun="odds",
        label="Share",
        raw_label="Raw share",
        reference="the study's",
        simulated="binomial counts",
        effects="log odds",
        precise=_RULE,
        precise_raw=_RULE,
        least_data="30 trials' worth",
        denominator_label="Trials",
        model_note="Cases were binomial, with an odds ratio against the whole study{strata}.",
        standardised_note="Each share is the one that the area's odds ratio would give among the whole study's trials.",
        masking_note="So were counts that left as few trials without a case.",
    )
    has_denominators = True
    effect_scale = "logit"

    cells: AreaCells
    """The cells of every area that has a count, with their denominators."""

    @cached_property
    def trials(self) -> Floats:
        """Each area's denominator; NaN for an area without cells."""
        trials = sums_by(self.cells.area, self._cell_trials, len(self.size))
        return np.where(trials > 0, trials, np.nan)

    @property
    def max_counts(self) -> Floats:
        """The largest count that each area could have, which is its denominator."""
        return self.trials

    @cached_property
    def overall_proportion(self) -> float:
        """The expected proportion in the whole study."""
        return float(self.size[self.trials > 0].sum() / np.nansum(self.trials))

    @property
    def _cell_trials(self) -> Floats:
        """The denominator of each cell."""
        assert self.cells.trials is not None
        return self.cells.trials

    @cached_property
    def _cell_log_odds(self) -> Floats:
        """The log odds of each cell's expected proportion."""
        return logit(np.minimum(self.cells.fraction * self.size[self.cells.area] / self._cell_trials, MAX_PROPORTION))

    def _likelihood(self, observed: Observed) -> Likelihood:
        """Return the binomial likelihood of the observed counts, with suppressed cells as ranges."""
        cells, low, high = observed.all_cells, observed.low.astype(float), observed.high.astype(float)
        assert cells.trials is not None
        areas = len(low)
        means = cells.fraction * self.size[cells.area]
        # An area without cells gets one trial at the study's proportion, so that it has a risk to predict.
        empty = np.flatnonzero(np.bincount(cells.area, minlength=areas) == 0)
        stand_ins = np.outer([0, 0, 1, means.sum() / cells.trials.sum()], np.ones(len(empty)))
        area = np.concatenate([cells.area, empty])
        order = np.argsort(area, kind="stable")
        area = area[order]
        columns = np.hstack([[cells.low, cells.high, cells.trials, means], stand_ins])
        cell_low, cell_high, cell_trials, means = columns.take(order, axis=1)

        proportions = np.minimum(means / cell_trials, MAX_PROPORTION)
        trials = sums_by(area, cell_trials, areas)
        expected = sums_by(area, cell_trials * proportions, areas)
        offset = logit(expected / trials)
        odds_ratios = np.exp(logit(proportions) - offset[area])

        # Of a reported cell only the denominator is used. The constant is the binomial coefficient of their total.
        suppressed = cell_high > cell_low
        least = np.nan_to_num(low)
        reported_cases = np.maximum(least - sums_by(area, cell_low * suppressed, areas), 0)
        reported_trials = np.maximum(trials - sums_by(area, cell_trials * suppressed, areas), 0)
        non_cases = np.maximum(reported_trials - reported_cases, 0)
        constant = -np.log(reported_trials + 1) - betaln(reported_cases + 1, non_cases + 1)

        cell_counts = np.bincount(area, minlength=areas)
        widths = sums_by(area, np.floor(cell_high - cell_low) * suppressed, areas).astype(np.int64)
        lengths = _OPENING + 2 * cell_counts + widths + (sums_by(area, suppressed, areas) > 0)
        starts = np.concatenate([[0], np.cumsum(lengths)])
        firsts = np.concatenate([[0], np.cumsum(cell_counts)])
        openings = np.array([least, constant, trials, cell_counts])
        terms = _fill_terms(starts, openings, firsts, cell_low, cell_high, cell_trials, odds_ratios)

        rough = (low + 0.5 * np.minimum(high - low, 9) + 0.5) / (trials + 1)
        guess = np.nan_to_num(logit(rough) - offset)
        information = np.nan_to_num(trials * rough * (1 - rough))
        return Likelihood(self.code(), low, high, offset, expected, guess, information, starts, terms)

    def _maximise(self, likelihood: Likelihood, areas: Ints, with_limits: bool) -> Floats:
        """Return 3 x `areas`: each maximum likelihood count and, if `with_limits`, its 95% limits."""
        return _maxima(likelihood, areas, np.outer([-_MAX_LOG_ODDS, _MAX_LOG_ODDS], np.ones(len(areas))), with_limits)

    def _cell_proportions(self, risks: Floats) -> Floats:
        """Return each cell's probability of a case, when the areas have these risks."""
        return expit(self.effects(risks)[self.cells.area] + self._cell_log_odds)

    def information(self, risks: Floats) -> Floats:
        """Return each area's Fisher information on its log odds: the sum of n p (1 - p) over its cells."""
        proportions = self._cell_proportions(risks)
        return sums_by(self.cells.area, self._cell_trials * proportions * (1 - proportions), len(risks))

    def overall_risk(self, observed: Observed) -> float:
        """Return the common risk at which the fitted cases equal the cases, with suppressed cells at their means."""
        total = self.size[observed.informative].sum()
        under, over = np.nansum(observed.low) / total, np.nansum(observed.high) / total
        for _ in range(_LEVEL_BISECTIONS if over > under else 0):
            middle = (under + over) / 2
            is_too_low = np.nansum(observed.imputed_counts(middle * self.size)) > middle * total
            under, over = (middle, over) if is_too_low else (under, middle)
        return float(under + over) / 2

    @staticmethod
    def known_cases(likelihood: Likelihood) -> float:
        """Return the least that the cases can add up to, or the trials without a case if those are fewer."""
        return min(np.nansum(likelihood.low), np.nansum(denominators(likelihood) - likelihood.high))

    @staticmethod
    def link(rates: Floats) -> Floats:
        """Return the log odds. A proportion above 1 is taken as 1."""
        return logit(np.minimum(rates, 1))

    inverse_link = staticmethod(expit)

    @staticmethod
    def variance(rates: Floats) -> Floats:
        """Return p (1 - p), and 0 for a proportion above 1."""
        return rates * np.maximum(1 - rates, 0)

    @staticmethod
    def risks_at(likelihood: Likelihood, effects: Floats) -> Floats:
        """Return the fitted cases over the expected cases, when every cell's odds are multiplied by exp(effect)."""
        return _risks(likelihood, _as_rows(effects)).reshape(np.shape(effects))

    @staticmethod
    def effects_at(likelihood: Likelihood, risks: Floats) -> Floats:
        """Return the log odds ratios. A risk that no proportion could give gets odds too extreme ever to be fitted."""
        return _effects(likelihood, _as_rows(risks)).reshape(np.shape(risks))

    def proportions(self, risks: Floats) -> Floats:
        """Return each area's proportion at these risks.

        With strata it is standardised, as what the area's odds ratio would give among all the study's trials.
        """
        if np.nanmax(abs(self.size / self.trials - self.overall_proportion)) < 1e-9:
            return np.minimum(risks * self.overall_proportion, 1)
        strata = np.unique(self._cell_log_odds.round(2), return_inverse=True)[1]
        weights = np.bincount(strata, self._cell_trials)
        log_odds = np.bincount(strata, self._cell_trials * self._cell_log_odds) / weights
        return expit(self.effects(risks)[..., None] + log_odds) @ weights / weights.sum()

    def simulate(self, risks: Floats, random: np.random.Generator) -> Floats:
        """Simulate a binomial count in each cell, and return the areas' totals."""
        whole_trials = np.floor(self._cell_trials + 1e-6).astype(np.int64)
        cases = random.binomial(whole_trials, np.nan_to_num(self._cell_proportions(risks)))
        return np.fmin(sums_by(self.cells.area, cases.astype(float), len(risks)), self.trials)

    def split_totals(self, totals: Ints, cells: AreaCells, random: np.random.Generator) -> Floats:
        """Simulate the cells' counts one after another, approximately as binomial counts given their total.

        Each cell, and all later ones together, are drawn at their expected proportions. The cases that are then too
        many or too few are removed or added as a change in the odds would do it.
        """
        means = cells.as_matrix(cells.fraction, len(totals)) * self.size[:, None]
        trials = cells.as_matrix(np.floor(self._cell_trials), len(totals)).astype(np.int64)
        means_onward, trials_onward = (np.cumsum(values[:, ::-1], axis=1)[:, ::-1] for values in (means, trials))
        counts = np.zeros(means.shape)
        remaining = np.minimum(totals, trials.sum(axis=1))
        for column in range(means.shape[1]):
            # In these arrays the first row is for this cell, and the second for all later ones.
            pair_trials = np.array([trials[:, column], trials_onward[:, column] - trials[:, column]])
            pair_means = np.array([means[:, column], means_onward[:, column] - means[:, column]])
            proportions = np.clip(pair_means / np.maximum(pair_trials, 1), 1e-9, MAX_PROPORTION)
            drawn = random.binomial(pair_trials, proportions)
            gap = remaining - drawn.sum(axis=0)
            weights = np.where(gap > 0, (pair_trials - drawn) * proportions, drawn * (1 - proportions))
            moved = random.binomial(abs(gap), weights[0] / np.maximum(weights.sum(axis=0), 1e-300))
            fewest, most = np.maximum(remaining - pair_trials[1], 0), np.minimum(remaining, pair_trials[0])
            cases = np.clip(drawn[0] + np.sign(gap) * moved, fewest, most)
            counts[:, column] = cases
            remaining = remaining - cases
        return counts[cells.area, cells.column]

    def fully_observed(self, data: Floats) -> Observed:
        """Return the totals with the cells' denominators. The cells' own counts are not needed, and are given as 0."""
        zeros = np.zeros(len(self.cells.area))
        return Observed(data, data, self.cells._replace(low=zeros, high=zeros))

    def shifted_effect(self, effect: float, sds: float) -> float:
        """Return the effect moved on the arcsine scale, on which a proportion's standard deviation is 1 / (2 √n)."""
        before = float(expit(logit(self.overall_proportion) + effect))
        angle = math.asin(math.sqrt(before)) + sds / (2 * math.sqrt(np.nanmedian(self.trials)))
        after = math.sin(np.clip(angle, 0, math.pi / 2)) ** 2
        after = np.clip(after, MIN_RATIO * before, 1 - MIN_RATIO * (1 - before))
        return float(effect + logit(after) - logit(before))

    def confidence_limits(self, data: Floats) -> tuple[Floats, Floats]:
        """Return the exact Clopper-Pearson 95% confidence limits for the mean of each count."""
        non_cases = np.maximum(self.trials - data, 0)
        lower = np.where(data == 0, 0, betaincinv(np.maximum(data, 1e-9), non_cases + 1, 0.025))
        upper = np.where(non_cases == 0, 1, betaincinv(data + 1, np.maximum(non_cases, 1e-9), 0.975))
        return lower * self.trials, upper * self.trials

    def tail_probabilities(self, observed: Observed, risk: Floats) -> tuple[Floats, Floats]:
        """Return the upper and lower binomial tail probabilities, with one proportion for all of an area's trials."""
        low, high = observed.low, observed.high
        proportions = np.minimum(risk * self.size / self.trials, 1)
        upper = np.where(low == 0, 1, betainc(low, self.trials - low + 1, proportions))
        return upper, np.where(high >= self.trials, 1, betainc(self.trials - high, high + 1, 1 - proportions))

    def detectable_risk(self, data: Floats, power: float) -> Floats:
        """Return the risks at which the upper binomial tail from `data` has the probability `power`."""
        proportions = betaincinv(np.maximum(data, 1), self.trials - np.maximum(data, 1) + 1, power)
        return self.as_risks(np.where(data == 0, 0, proportions) * self.trials)

    def funnel_limit(self, sizes: Floats, level: float) -> Floats:
        """Return the interpolated binomial quantile over each expected count; NaN where no count is so extreme."""
        trials = sizes / self.overall_proportion
        cases = np.nan_to_num(bdtrik(level, trials, self.overall_proportion)) + (level > 0.5)
        return np.where(cases <= trials, cases, np.nan) / sizes

    @staticmethod
    def is_precise(cases: Floats, denominator: Floats, rate: Floats, lower: Floats, upper: Floats) -> Bools:
        """Return which proportions meet the rule of Parker et al. (2017), in which the cases play no part."""
        width = upper - lower
        moderate = (width < _WIDEST_INTERVAL) & (width <= _WIDEST_RELATIVE_INTERVAL * rate)
        return ((width <= _NARROW_INTERVAL) | moderate) & (denominator >= _FEWEST_TRIALS)

    def precise(self, observed: Observed, posterior: Floats | None) -> Bools:
        """Return which areas' proportions meet the National Center for Health Statistics' precision rule.

        `posterior` has the risks and their 95% credible limits as rows. Without it, the unsmoothed ones are judged.
        """
        risks = self.unsmoothed(observed) if posterior is None else posterior
        return self.is_precise(observed.low, self.trials, *map(self.proportions, risks))

    def units(self, table: pd.DataFrame, per: float) -> Units:
        """Return the converter from risks to proportions per `per`, for one outcome's table."""
        return _ProportionUnits(self, table, per)

    @staticmethod
    def display(row: pd.Series) -> tuple[float, str, str]:
        """Return how to show proportions: in per cent, unless the table has them per more than 100."""
        if row["per"] <= 100:
            return 100 / row["per"], "%", "logit"
        return 1.0, f"per {row['per']:,.10g}", "logit"


class _ProportionUnits(Units):
    """Units whose `rate` is a proportion per `per`, whatever the length of the period."""

    def rates(self, risks: Floats) -> Floats:
        """Return the areas' proportions at these risks, multiplied by `per`."""
        return self.per * self._family.proportions(risks)
