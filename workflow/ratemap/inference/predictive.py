"""Checking a model against the counts that it was fitted to: by replicates, and by leaving each count out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from ratemap.arrays import Floats
from ratemap.families.base import Family, Gaussian
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.ingest.observed import Observed
from ratemap.privacy.suppression_rule import Hiding

REPLICATES = 400
CHECK_COLUMNS = ["check", "observed", "expected", "lower", "upper", "p_value", "se"]


class Checks(NamedTuple):
    summary: pd.DataFrame
    cells: pd.DataFrame
    """`elpd_loo` and `pit` for each cell, in the engine's order."""


def _statistics(family: Family, seen: Observed, risks: Floats) -> Floats:
    deviations, information = family.deviations(seen, risks)
    residuals = (deviations * np.sqrt(information))[seen.informative]
    return np.array([np.nanmean(residuals**2), np.nanmax(residuals), (seen.high == 0).sum()])


def _replicated(
    family: Family, observed: Observed, posterior: Posterior, random: np.random.Generator
) -> Iterator[Floats]:
    """Two rows for each draw of the risks: the statistics of the data, and of a replicate that is hidden alike."""
    hiding = Hiding.of(observed, family.size)
    for batch, _ in posterior.draws(REPLICATES, random):
        for effects in batch.reshape(len(observed.low), -1).T:
            risks = np.where(observed.informative, family.risks(np.ascontiguousarray(effects)), family.usual)
            data = np.where(observed.informative, family.draw(risks, random), np.nan)
            replicate = hiding.hide(data) if hiding else family.observed(data)
            yield np.array([_statistics(family, seen, risks) for seen in (observed, replicate)])


def _transforms(family: Family, observed: Observed, mixture: tuple[Floats, ...], random: np.random.Generator) -> Floats:
    """Where each count lies among those predicted without it. Ties and ranges are spread at random, so that under the
    model these are uniform. A sum of several hidden cells has none, since its range is not all that is known of it."""
    (weights, means, variances), cells = mixture, np.arange(len(observed.low))
    ends, below, within = np.cumsum(weights, axis=0)[:-1], np.zeros(len(cells)), np.zeros(len(cells))
    for _ in range(REPLICATES):
        point = (ends < random.random(len(cells))).sum(axis=0), cells
        effects = np.where(observed.informative, random.normal(means[point], np.sqrt(variances[point])), 0)
        data = family.draw(family.risks(np.minimum(effects, 30)), random)
        # A fractional count lies between two whole ones.
        low, high = (
            (observed.low, observed.high) if isinstance(family, Gaussian) else np.rint([observed.low, observed.high])
        )
        below, within = below + (data < low), within + ((data >= low) & (data <= high))
    several = observed.suppressed & (np.bincount(observed.all_cells.area, minlength=len(cells)) > 1)
    found = (below + random.random(len(cells)) * (within + 1)) / (REPLICATES + 1)
    return np.where(observed.informative & ~several, found, np.nan)


def check_model(family: Family, observed: Observed, posterior: Posterior, random: np.random.Generator) -> Checks:
    """The family and the counts are in the engine's order. A p-value is the share of replicates at least as high."""
    ours, theirs = np.stack(list(_replicated(family, observed, posterior, random)), -1)
    names = ["dispersion", "largest residual", "zeros"][: 2 if isinstance(family, Gaussian) else 3]
    rows = [
        [
            name,
            own.mean(),
            other.mean(),
            *np.quantile(other, (0.025, 0.975)),
            ((other > own) + (other == own) / 2).mean(),
        ]
        for name, own, other in zip(names, ours, theirs, strict=False)
    ]
    scores, *mixture = posterior.left_out()
    pit = _transforms(family, observed, tuple(mixture), random)
    if known := int((~np.isnan(pit)).sum()):
        outside, chance = (abs(pit - 0.5) > 0.475).sum(), binom(known, 0.05)
        rows.append(["outside 95%", outside / known, 0.05, *chance.ppf((0.025, 0.975)) / known, chance.sf(outside - 1)])
    summary = pd.DataFrame(rows, columns=CHECK_COLUMNS[:-1])
    counted = scores[observed.informative]
    total = pd.DataFrame(
        {"check": ["elpd_loo"], "observed": counted.sum(), "se": np.sqrt(len(counted)) * counted.std()}
    )
    return Checks(pd.concat([summary, total], ignore_index=True), pd.DataFrame({"elpd_loo": scores, "pit": pit}))
