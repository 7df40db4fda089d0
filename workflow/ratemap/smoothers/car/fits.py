"""From a posterior's summary to what is reported of a map: estimates, information criteria and warnings."""

from collections.abc import Callable

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import pluralise
from ratemap.families.dispatch import known_cases, log_likelihoods
from ratemap.families.likelihood import Likelihood
from ratemap.inference.posterior import Summary, failure_warning
from ratemap.smoothers.interface import Criteria, Fit

# On fewer cases the posterior of the overall level is too skewed for the engines to agree as documented.
_MIN_CASES = 10


def _warnings(summary: Summary, cases: float, vague: int, unlinked: bool) -> str:
    """Return one string of a fit's warnings: no convergence, few cases, vague predictions or no neighbours."""
    warnings = [failure_warning(summary.failure)]
    if cases < _MIN_CASES:
        warnings.append(f"With fewer than {_MIN_CASES} known cases in all, the estimates rest mostly on the priors.")
    else:
        warnings.append(summary.caution)
    if vague:
        warnings.append(f"{pluralise(vague, 'area')} without a count cannot be predicted beyond a wide interval.")
    if unlinked:
        warnings.append("No area has a neighbour, so the effects are independent.")
    return " ".join(filter(None, warnings))


def fit_from_summary(
    summary: Summary, likelihood: Likelihood, by_area: Callable[[Floats], Floats], unlinked: bool
) -> Fit:
    """Return the `Fit` of a posterior summary, with its WAIC and DIC, its convergence and its warnings.

    `by_area` puts a value for each of the likelihood's cells into the order of the results, with NaN for a cell that
    cannot be predicted. `unlinked` says that a spatial model was fitted to a map without neighbours. A prediction
    whose mean lies above its own credible interval has no mean or standard deviation.
    """
    has_count = likelihood.low >= 0
    pointwise = summary.pointwise
    mean_deviance = -2 * pointwise.mean[has_count].sum()
    p_dic = mean_deviance + 2 * log_likelihoods(likelihood, summary.mean_log_risk[None].copy()).sum()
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
        warning=_warnings(summary, known_cases(likelihood), int(vague.sum()), unlinked),
        criteria=Criteria(waic, pointwise.variance[has_count].sum(), mean_deviance + p_dic, p_dic),
        diagnostics=summary.diagnostics,
    )
