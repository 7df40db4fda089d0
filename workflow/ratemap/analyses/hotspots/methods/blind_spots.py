"""Find what each area would have needed to be listed as high, and what its observed count rules out."""

import numpy as np

from ratemap.analyses.hotspots.methods.screening import Screen
from ratemap.arrays import Bools, Floats
from ratemap.families.base import Family
from ratemap.ingest.observed import Observed

POWER = 0.8
# The search for a count gives up at this multiple of the bound's expected count, plus so many cases.
_MAX_RISK = 50
_MAX_EXTRA_CASES = 1000
# A measurement is sought in fractions of its standard error, up to so many standard errors beyond all the values.
_STEPS_PER_SE = 100
_MAX_SES = 50
_ALLOCATIONS = 5
_FINITE_DIFFERENCE = 1e-4


def _candidates(family: Family, observed: Observed, bound: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the grid of counts or values to try for each area, as its `origin`, `spacing`, `first` and `last`.

    The candidates are `origin + k * spacing` for whole k up to `last`. At k = `first`, the risk is at the bound.
    """
    if family.is_count:
        last = np.ceil(_MAX_RISK * bound * family.size + _MAX_EXTRA_CASES)
        last = np.where(np.isinf(family.max_counts), last, np.floor(np.nan_to_num(family.max_counts)))
        return np.zeros(1), np.ones(1), np.minimum(np.ceil(bound * family.size), last), last
    se = np.where(family.size > 0, family.size, 1.0) ** -0.5
    lowest = min(np.nanmin(observed.low), bound) - _MAX_SES * se
    highest = max(np.nanmax(observed.low), bound) + _MAX_SES * se
    spacing = se / _STEPS_PER_SE
    return lowest, spacing, (bound - lowest) // spacing, (highest - lowest) // spacing


def unsmoothed_risks(family: Family, observed: Observed, level: float) -> Floats:
    """Return each area's observed risk, with each suppressed cell at its conditional mean given the risk `level`."""
    return family.as_risks(observed.imputed_counts(level * family.size))


def data_needed(screen: Screen, observed: Observed, threshold: float) -> Floats:
    """Return the least count or value at which each area would be listed as high, if all the others stayed the same.

    A candidate count is suppressed by the study's rule. If it must be allocated to several cells, the median over a few
    random allocations decides. The result is NaN if the area has no data, or if no candidate would be listed.
    """
    design = screen.smoother.design
    family = design.family
    scenarios = screen.scenarios
    has_data = observed.informative
    exceedance_if = screen.smoother.exceedance_if(observed)
    risks = unsmoothed_risks(family, observed, scenarios.level)
    # Imputed counts rise with the level that they help to set, so that a further case moves it more.
    nudged = unsmoothed_risks(family, observed, scenarios.level * (1 + _FINITE_DIFFERENCE))
    feedback = np.nan_to_num(nudged - risks) / _FINITE_DIFFERENCE
    leverage = family.weights / (family.weights * (1 - feedback))[has_data].sum()
    allocations = _ALLOCATIONS if design.suppression and len(design.suppression.cells.area) > has_data.sum() else 1
    origin, spacing, enough, last = _candidates(family, observed, float(scenarios.bound("high")))

    def probabilities(candidate: Observed) -> Floats:
        """Return each area's posterior probability of a high risk if its data alone were the candidate's."""
        levels = np.full(len(risks), family.null_risk)
        if scenarios.internal_reference:
            # More cases in one area raise the study's rate, and with it every expected count.
            levels += np.nan_to_num(unsmoothed_risks(family, candidate, scenarios.level) - risks) * leverage
        return exceedance_if(candidate, scenarios.bound("high", levels.clip(1e-3) if family.is_count else levels))

    def is_listed(steps: Floats) -> Bools:
        """Return whether each area would be listed as high if its data lay so many `steps` along its search grid."""
        data = np.where(has_data, origin + spacing * steps, np.nan)
        return np.median([probabilities(design.observe(data, seed)) for seed in range(allocations)], 0) >= threshold

    # Bracket each area's answer with strides that double, and then bisect.
    too_few = np.full(len(risks), -1.0)
    stride = np.ceil(np.sqrt(enough) + 1)
    while (unlisted := has_data & ~is_listed(enough) & (enough < last)).any():
        too_few[unlisted] = enough[unlisted]
        enough[unlisted] = np.minimum(enough + stride, last)[unlisted]
        stride *= 2
    attainable = has_data & is_listed(enough)
    while (unresolved := attainable & (enough - too_few > 1)).any():
        middle = np.where(unresolved, np.ceil((too_few + enough) / 2), enough)
        listed = is_listed(middle)
        too_few = np.where(unresolved & ~listed, middle, too_few)
        enough = np.where(unresolved & listed, middle, enough)
    return np.where(attainable, origin + spacing * enough, np.nan)


def unsmoothed_upper_limit(observed: Observed, family: Family) -> Floats:
    """Return the upper 95% confidence limit of each area's risk from its data alone, which no neighbour can lower."""
    return np.fmin(family.as_risks(family.confidence_limits(observed.high)[1]), family.unsmoothed(observed)[2])
