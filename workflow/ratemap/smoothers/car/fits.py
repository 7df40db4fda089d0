"""From an engine's summary to what is reported of a map."""

from collections.abc import Callable

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import counted
from ratemap.families.binomial_likelihood import TRIALS
from ratemap.families.likelihood import BINOMIAL, GAUSSIAN, Likelihood
from ratemap.inference.laplace.sites import log_likelihoods
from ratemap.inference.model.single_field import Summary
from ratemap.smoothers.interface import Criteria, Fit

# On fewer cases the posterior of the overall level is too skewed for the engines to agree as documented.
_FEWEST_CASES = 10


def _known_cases(counts: Likelihood) -> float:
    """For shares, the trials without a case if those are fewer."""
    if counts.family == BINOMIAL:
        return min(np.nansum(counts.low), np.nansum(counts.terms[counts.starts[:-1] + TRIALS] - counts.high))
    return np.inf if counts.family == GAUSSIAN else np.nansum(counts.low)


def _warnings(summary: Summary, cases: float, vague: int, unlinked: bool) -> str:
    warnings = [f"NOT CONVERGED: {summary.failure}."] if summary.failure else []
    if cases < _FEWEST_CASES:
        warnings.append(f"With fewer than {_FEWEST_CASES} known cases in all, the estimates rest mostly on the priors.")
    elif summary.caution:
        warnings.append(summary.caution)
    if vague:
        warnings.append(f"{counted(vague, 'area')} without a count cannot be predicted beyond a wide interval.")
    if unlinked:
        warnings.append("No area has a neighbour, so the effects are independent.")
    return " ".join(warnings)


def fit_of(summary: Summary, counts: Likelihood, by_area: Callable[[Floats], Floats], unlinked: bool) -> Fit:
    """`by_area` puts the summary's values in the areas' order, with NaN for those that cannot be predicted."""
    has_count, pointwise = counts.low >= 0, summary.pointwise
    mean_deviance = -2 * pointwise.mean[has_count].sum()
    p_dic = mean_deviance + 2 * log_likelihoods(counts, summary.mean_log_risk[None].copy()).sum()
    waic = by_area(np.where(has_count, -2 * (pointwise.log_of_mean - pointwise.variance), np.nan))
    vague = ~has_count & (summary.risk > summary.upper)
    return Fit(
        risk=by_area(np.where(vague, np.nan, summary.risk)),
        lower=by_area(summary.lower),
        upper=by_area(summary.upper),
        p_exceed=by_area(summary.p_exceed),
        parameters=summary.parameters,
        sd=by_area(np.where(vague, np.nan, summary.sd)),
        converged=not summary.failure,
        warning=_warnings(summary, _known_cases(counts), int(vague.sum()), unlinked),
        criteria=Criteria(waic, pointwise.variance[has_count].sum(), mean_deviance + p_dic, p_dic),
        diagnostics=summary.diagnostics,
    )
