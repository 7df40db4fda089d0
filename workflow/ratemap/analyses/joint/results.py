"""Fit one joint model, and return its rows of the result tables."""

from functools import partial

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.joint.methods.fits import fit_joint
from ratemap.analyses.joint.methods.model import joint_model
from ratemap.analyses.joint.methods.overlap import overlap_warnings
from ratemap.analyses.joint.options import JointMethod
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.car.fits import fit_from_summary
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.tables import RateTables, outcome_tables


def estimate_jointly(
    method: JointMethod, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """Return one method's rows of estimates.csv, parameters.csv and fit.csv.

    `counts` is the table of expected counts, with each area of each outcome. `p_exceed` is the probability of a risk
    above `threshold`, and rates are per `per` of the population or denominator.
    """
    rows = {str(outcome): table for outcome, table in counts.groupby("outcome", sort=False)}
    data = {outcome: (design_for(table, setting), observed_in(table)) for outcome, table in rows.items()}
    model = joint_model(method, data)
    summary, named = fit_joint(method, model, list(data), threshold, setting.seed, threads)
    if summary.failure:
        progress.logger.warning("warning: %s: NOT CONVERGED: %s.", method.key, summary.failure)
    cells = list(model.regressions)
    tables = []
    for outcome in filter(cells.__contains__, rows):
        design, observed = data[outcome]
        part = summary.part(slice(cells.index(outcome), None, len(cells)))
        by_area = partial(np.multiply, np.where(model.regressions[outcome].complete, 1, np.nan))
        fit = fit_from_summary(part, design.family.likelihood(observed), by_area, not len(design.geography.links))
        tables.append(outcome_tables(outcome, method.key, rows[outcome], design, fit, per, threshold))
    estimates, _, fits = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
    if overlaps := " ".join(overlap_warnings(counts, model.listed if method.method != "separate" else [], "counts")):
        fits["warning"] = (fits["warning"].fillna("") + f" {overlaps}").str.strip()
    parameters = pd.DataFrame([{"outcome": outcome, "method": method.key, **row._asdict()} for outcome, row in named])
    return RateTables(estimates, parameters, fits)
