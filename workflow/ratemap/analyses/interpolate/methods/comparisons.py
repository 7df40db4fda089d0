"""Compares the zones' rates: rate ratios to a reference zone and, for rings, a test of trend.

Zones share the cases of the sources that they split, so every variance is summed over sources, and not over zones.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ratemap.analyses.interpolate.methods.cartographic import population_weights, ratio_or, scale_rows, squared_cv
from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import Outcome
from ratemap.arrays import Floats, sums_by
from ratemap.families.base import Z_95
from ratemap.geometry.overlay import Overlay

_COLUMNS = ["outcome", "method", "zone", "cases", "expected", "rate", "per", "rate_time", "adjusted", "reference"]
_COLUMNS += ["ratio", "ratio_lower", "ratio_upper", "trend_z", "p_trend"]
# A zone with fewer expected cases has no rate.
_MIN_EXPECTED = 1e-3


def _trend_z(cases: Floats, expected: Floats, variances: Floats, weights: sparse.csr_array) -> float:
    """Return the z of the score test for a trend over the zones' ranks, from arrays by source.

    A source has the weighted mean rank of its zones, and counts only for its part that lies in them.
    """
    inside = weights.sum(axis=1)
    ranks = weights @ np.arange(weights.shape[1]) / np.maximum(inside, 1e-12)
    scores = inside * (ranks - np.average(ranks, weights=expected * inside)) if expected @ inside > 0 else 0 * ranks
    variance = variances @ scores**2
    return float(cases @ scores / np.sqrt(variance)) if variance > 1e-9 else np.nan


def _expected_cases(outcome: Outcome, population: Floats, overlay: Overlay) -> tuple[Floats, sparse.csr_array]:
    """Return each source's expected cases at the study's rates, and their proportions by zone.

    Periods that are placed separately each have their own rate. Otherwise a fall over time, while the population moves
    outward, would pass for a fall with distance.
    """
    standardised_rate = 1.0 if outcome.expected is None else ratio_or(outcome.expected, population, 0)
    total = np.zeros(len(population))
    by_zone = sparse.csr_array(overlay.source_overlap.shape)
    for period in outcome.periods:
        exposure = standardised_rate * sums_by(overlay.source, period.population, len(population))
        expected = exposure * (period.proportion * outcome.cases)[exposure > 0].sum() / max(exposure.sum(), 1e-300)
        total += expected
        by_zone += scale_rows(expected, population_weights(period.population, overlay))
    return total, scale_rows(ratio_or(1, total, 0), by_zone)


def _log_ratio_errors(loadings: sparse.csr_array, allocation_variance: Floats, cases: Floats, reference: int) -> Floats:
    """Return the delta-method standard error of the log of each zone's rate ratio to the reference zone.

    `loadings` is sources x zones: the sd that each source's count gives to each zone's cases. The other arrays are by
    zone. A case that is wrongly allocated to one zone may be missing from the other, so the allocation sds are added.
    """
    inverse = 1 / np.maximum(cases, 0.5)
    variances = loadings.power(2).sum(axis=0) * inverse**2
    covariances = loadings[:, [reference]].toarray()[:, 0] @ loadings * inverse * inverse[reference]
    sampling_sd = np.sqrt(np.maximum(variances + variances[reference] - 2 * covariances, 0))
    allocation_sd = np.sqrt(allocation_variance) * inverse
    return np.hypot(sampling_sd, allocation_sd + allocation_sd[reference]) * (np.arange(len(cases)) != reference)


def compare_zones(interpolator: Interpolator, overlay: Overlay, per: float, ordered: bool) -> pd.DataFrame:
    """Return one outcome's rows of comparisons.csv, of which there are none without a population or with one zone.

    If the zones are `ordered`, as rings are, the reference is the first with a rate, and a trend is tested. Otherwise
    it is the zone with most expected cases. With strata the rates are indirectly standardised.
    """
    outcome = interpolator.outcome
    if outcome.population is None or len(overlay.zones.ids) < 2:
        return pd.DataFrame(columns=_COLUMNS)
    population = sums_by(overlay.source, outcome.population, len(outcome.cases))
    expected, expected_weights = _expected_cases(outcome, population, overlay)
    cases = outcome.cases * (expected > 0)
    weights = interpolator.weights("population_area", overlay)
    zone_cases = cases @ weights
    zone_expected = expected @ expected_weights
    has_rate = zone_expected > _MIN_EXPECTED
    sir = ratio_or(zone_cases, zone_expected * has_rate, np.nan)
    reference = int(has_rate.argmax() if ordered else zone_expected.argmax())
    ratios = sir / sir[reference] if sir[reference] > 0 else np.full(len(sir), np.nan)
    # The sources' counts are overdispersed, which a zone of few sources does not average out.
    variances = expected + squared_cv(cases, expected) * expected**2 + outcome.imputation_variance
    loadings = scale_rows(np.sqrt(variances * (cases + 0.5) / (expected + 0.5)), weights)
    errors = _log_ratio_errors(loadings, interpolator.error_variance("population_area", overlay), zone_cases, reference)
    lower, upper = np.where(zone_cases >= 0.5, ratios * np.exp(np.outer([-Z_95, Z_95], errors)), np.nan)
    z = _trend_z(cases, expected, variances, expected_weights) if ordered else np.nan
    table = pd.DataFrame({"zone": overlay.zones.ids, "cases": zone_cases, "expected": zone_expected})
    table["method"] = "population_area" if (overlay.units["kind"] == "piece").any() else "area"
    table["rate"] = sir * per * outcome.rate_factor * cases.sum() / population.sum()
    table["adjusted"] = outcome.expected is not None
    table = table.assign(outcome=outcome.name, per=per, rate_time=outcome.rate_time)
    table = table.assign(reference=overlay.zones.ids[reference], ratio=ratios, ratio_lower=lower, ratio_upper=upper)
    return table.assign(trend_z=z, p_trend=2 * ndtr(-abs(z)))[_COLUMNS]
