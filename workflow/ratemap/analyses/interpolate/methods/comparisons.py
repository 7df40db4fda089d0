"""The zones' rates against one another: ratios, and for rings a test of trend.

Zones share the cases of the sources that they split, so every variance is summed over sources, and not over zones.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from ratemap.analyses.interpolate.methods import cartographic
from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import Outcome
from ratemap.arrays import Floats, sums_by
from ratemap.families.base import Z_95
from ratemap.geometry.overlay import Overlay

COLUMNS = ["outcome", "method", "zone", "cases", "expected", "rate", "per", "rate_time", "adjusted", "reference"]
COLUMNS += ["ratio", "ratio_lower", "ratio_upper", "trend_z", "p_trend"]


def _trend_z(cases: Floats, expected: Floats, variances: Floats, weights: sparse.csr_array) -> float:
    """The score test for a slope over the zones' ranks, in which a source has its people's mean rank."""
    inside = weights.sum(axis=1)
    cases, expected, variances = cases * inside, expected * inside, variances * inside**2
    ranks = weights @ np.arange(weights.shape[1]) / np.maximum(inside, 1e-12)
    ranks -= ranks @ expected / expected.sum()
    spread = variances @ ranks**2
    return float(cases @ ranks / np.sqrt(spread)) if spread > 1e-9 else np.nan


def _expected(outcome: Outcome, people: Floats, overlay: Overlay) -> tuple[Floats, sparse.csr_array]:
    """Each source's cases at the study's rates, and their shares by zone.

    Periods that are placed apart each have a rate of their own. Otherwise a fall over time, while people move outward,
    would pass for a fall with distance.
    """
    assert outcome.people is not None
    by_strata = 1.0 if outcome.expected is None else outcome.expected / np.where(people > 0, people, np.inf)
    total, placed = np.zeros(len(people)), sparse.csr_array(overlay.of_sources.shape)
    for share, own in outcome.layers or [(np.ones(len(people)), outcome.people)]:
        exposure = by_strata * sums_by(overlay.source, own, len(people))
        expected = exposure * (share * outcome.cases)[exposure > 0].sum() / max(exposure.sum(), 1e-300)
        total, placed = (
            total + expected,
            placed + cartographic.scaled(expected, cartographic.by_population(own, overlay)),
        )
    return total, cartographic.scaled(1 / np.where(total > 0, total, np.inf), placed)


def compare_zones(interpolator: Interpolator, overlay: Overlay, per: float, ordered: bool) -> pd.DataFrame:
    """Against the first zone if they are ordered, and otherwise the one with most people. Nothing without people."""
    outcome = interpolator.outcome
    if outcome.people is None or len(overlay.zones.ids) < 2:
        return pd.DataFrame(columns=COLUMNS)
    people = sums_by(overlay.source, outcome.people, len(outcome.cases))
    expected, by_people = _expected(outcome, people, overlay)
    cases, weights = outcome.cases * (expected > 0), interpolator.weights("population_area", overlay)
    found, fair = cases @ weights, expected @ by_people
    risks = np.divide(found, fair, np.full(len(fair), np.nan), where=fair > 1e-3)
    at = int((fair > 1e-3).argmax() if ordered else fair.argmax())
    # Areas also differ for reasons of their own, which a zone of few areas does not average out.
    variances = expected + cartographic.spread_of(cases, expected) * expected**2 + outcome.doubt
    inverse = 1 / np.maximum(found, 0.5)
    own, placing = (
        cartographic.scaled(np.sqrt(variances * (cases + 0.5) / (expected + 0.5)), weights),
        interpolator.allocation_variance("population_area", overlay) * inverse**2,
    )
    squares, products = (
        own.power(2).sum(axis=0) * inverse**2,
        own[:, [at]].toarray()[:, 0] @ own * inverse * inverse[at],
    )
    errors = np.sqrt(np.maximum(squares + squares[at] - 2 * products, 0))
    errors = np.hypot(errors, np.sqrt(placing) + np.sqrt(placing[at])) * (np.arange(len(fair)) != at)
    ratios = risks / risks[at] if risks[at] > 0 else np.full(len(risks), np.nan)
    z = _trend_z(cases, expected, variances, by_people) if ordered else np.nan
    factor, time = outcome.rate_unit
    rates = risks * per * factor * cases.sum() / people.sum()
    method = "population_area" if (overlay.units["kind"] == "piece").any() else "area"
    columns = [outcome.name, method, overlay.zones.ids, found, fair, rates, per, time, outcome.expected is not None]
    ends = np.where(found >= 0.5, ratios * np.exp(np.outer([-Z_95, Z_95], errors)), np.nan)
    columns += [overlay.zones.ids[at], ratios, *ends, z, 2 * ndtr(-abs(z))]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
