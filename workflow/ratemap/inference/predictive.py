"""Checks of a model against the data that it was fitted to: posterior predictive replicates, and leaving one out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from ratemap.arrays import Floats
from ratemap.families.base import Family
from ratemap.inference.laplace.blocks.engine import BlockPosterior, LeaveOneOut
from ratemap.inference.posterior import convergence_columns
from ratemap.ingest.observed import Observed
from ratemap.privacy.suppression_rule import SuppressionRule

REPLICATES = 400
_LIMITS = (0.025, 0.975)


class Checks(NamedTuple):
    """The checks of one fit. Both tables say whether that fit has converged."""

    summary: pd.DataFrame
    """A row for each check, as in checks.csv."""
    cells: pd.DataFrame
    """The columns `elpd_loo` and `pit`, with a row for each cell."""


def _discrepancies(family: Family, observed: Observed, risks: Floats) -> Floats:
    """Return the mean squared Pearson residual, the largest residual, and the number of zeros."""
    deviations, information = family.working_residuals(observed, risks)
    residuals = (deviations * np.sqrt(information))[observed.informative]
    return np.array([np.nanmean(residuals**2), np.nanmax(residuals), (observed.high == 0).sum()])


def _replicated(
    family: Family, observed: Observed, posterior: BlockPosterior, random: np.random.Generator
) -> Iterator[Floats]:
    """Yield two rows for each draw of the risks: the discrepancies of the data, and of a replicate suppressed alike."""
    suppression = SuppressionRule.of(observed, family.size)
    for batch, _ in posterior.draws(REPLICATES, random):
        for effects in batch.reshape(len(observed.low), -1).T:
            risks = np.where(observed.informative, family.risks(np.ascontiguousarray(effects)), family.null_risk)
            data = np.where(observed.informative, family.simulate(risks, random), np.nan)
            replicate = suppression.suppress(data) if suppression else family.fully_observed(data)
            yield np.array([_discrepancies(family, observed, risks), _discrepancies(family, replicate, risks)])


def _loo_pit(family: Family, observed: Observed, left_out: LeaveOneOut, random: np.random.Generator) -> Floats:
    """Return each cell's probability integral transform (PIT): where its datum lies among those predicted without it.

    Ties and suppressed ranges are spread at random, so that these are uniform under the model. A sum of several
    suppressed cells has NaN, since its range is not all that is known of it.
    """
    cells = np.arange(len(observed.low))
    cumulative = np.cumsum(left_out.weights, axis=0)[:-1]
    # A fractional count lies between two whole ones.
    low, high = np.rint([observed.low, observed.high]) if family.is_count else (observed.low, observed.high)
    below, within = np.zeros((2, len(cells)))
    for _ in range(REPLICATES):
        points = (cumulative < random.random(len(cells))).sum(axis=0)
        effects = random.normal(left_out.means[points, cells], np.sqrt(left_out.variances[points, cells]))
        data = family.simulate(family.risks(np.minimum(np.where(observed.informative, effects, 0), 30)), random)
        below += data < low
        within += (data >= low) & (data <= high)
    is_sum = observed.suppressed & (np.bincount(observed.all_cells.area, minlength=len(cells)) > 1)
    pit = (below + random.random(len(cells)) * (within + 1)) / (REPLICATES + 1)
    return np.where(observed.informative & ~is_sum, pit, np.nan)


def check_model(family: Family, observed: Observed, posterior: BlockPosterior, random: np.random.Generator) -> Checks:
    """Return the posterior predictive and leave-one-out checks. The cells are in the order of the fit's likelihood.

    A p-value is the proportion of replicates whose discrepancy is above that of the data, with ties counting half.
    """
    of_data, of_replicates = np.stack(list(_replicated(family, observed, posterior, random)), -1)
    names = ["dispersion", "largest residual", "zeros"][: 3 if family.is_count else 2]
    rows = []
    for name, actual, replicated in zip(names, of_data, of_replicates, strict=False):
        p_value = ((replicated > actual) + (replicated == actual) / 2).mean()
        rows.append([name, actual.mean(), replicated.mean(), *np.quantile(replicated, _LIMITS), p_value])
    left_out = posterior.leave_one_out()
    pit = _loo_pit(family, observed, left_out, random)
    if count := int((~np.isnan(pit)).sum()):
        outside = (abs(pit - 0.5) > 0.475).sum()
        null = binom(count, 0.05)
        rows.append(["outside 95%", outside / count, 0.05, *null.ppf(_LIMITS) / count, null.sf(outside - 1)])
    summary = pd.DataFrame(rows, columns=["check", "observed", "expected", "lower", "upper", "p_value"])
    elpd = left_out.elpd[observed.informative]
    total = pd.DataFrame({"check": ["elpd_loo"], "observed": elpd.sum(), "se": np.sqrt(len(elpd)) * elpd.std()})
    summary = pd.concat([summary, total], ignore_index=True).assign(**convergence_columns(posterior.failure))
    return Checks(summary, pd.DataFrame({"elpd_loo": left_out.elpd, "pit": pit, "converged": posterior.converged}))
