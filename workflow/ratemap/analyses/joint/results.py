"""One joint model's rows of the result tables, and the comparison of the models."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.joint.methods.overlap import overlap_warnings
from ratemap.analyses.joint.options import JointMethod
from ratemap.counts.observed import observed_in
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import Parameter
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.tables import RateTables, outcome_tables
from ratemap.streams import stream


def estimate_jointly(
    method: JointMethod, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """For the table that `expected_counts` gives."""
    # Imported here because the check before a run should not wait for the sampler.
    from ratemap.analyses.joint.methods.model import JointModel
    from ratemap.inference.chains import summarise
    from ratemap.inference.draws import summarise_risks
    from ratemap.smoothers.car.fits import fit_of

    rows = {str(outcome): own for outcome, own in counts.groupby("outcome", sort=False)}
    data = {outcome: (design_for(own, setting), observed_in(own)) for outcome, own in rows.items()}
    model, tables = JointModel(method, data), []
    chains = model.sample(method.sampling or Sampling(), stream(setting.seed, "joint"), threads)
    failure = chains.failure
    if failure and method.method in ("mcar", "gmcar") and method.form == "full":
        failure += "; a rare outcome's own rho can mix badly (try `form: separable`)"
    if failure:
        progress.logger.warning("warning: %s: NOT CONVERGED: %s.", method.key, failure)
    for outcome in (name for name in rows if name in model.outcomes):
        at, areas = model.outcomes.index(outcome), model.shape[1]
        own, design = slice(at * areas, (at + 1) * areas), data[outcome][0]
        likelihood = model.counts.part(own.start, own.stop)
        summary = summarise_risks(likelihood, chains.draws["log_risk"][..., own], threshold)
        summary = replace(summary, failure=failure, diagnostics={"engine": "nuts", **chains.diagnostics})
        known = np.where(model.regressions[at].complete, 1, np.nan)
        fit = fit_of(summary, likelihood, partial(np.multiply, known), len(design.geography.links) == 0)
        tables.append(outcome_tables(outcome, method.key, rows[outcome], design, fit, per))
    found = [summarise(name, chains.draws["parameters"][..., at]) for at, (_, name) in enumerate(model.names)]
    parameters = pd.DataFrame(found, columns=list(Parameter._fields))
    parameters.insert(0, "method", method.key)
    parameters.insert(0, "outcome", [outcome or None for outcome, _ in model.names])
    estimates, _, fits = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
    if method.method != "separate" and (shared := " ".join(overlap_warnings(counts, model.listed, "counts"))):
        fits["warning"] = (fits["warning"].fillna("") + f" {shared}").str.strip()
    return RateTables(estimates, parameters, fits)
