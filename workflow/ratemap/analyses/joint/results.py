"""One joint model's rows of the result tables, and the comparison of the models."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.joint.methods.blocks import JointBlocks
from ratemap.analyses.joint.methods.overlap import overlap_warnings
from ratemap.analyses.joint.options import JointMethod
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import Summary
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import Parameter
from ratemap.inference.sampling.draws import summarise_risks
from ratemap.ingest.observed import Observed, observed_in
from ratemap.smoothers.car.fits import fit_of
from ratemap.smoothers.interface import Design, Setting, design_for
from ratemap.smoothers.tables import RateTables, outcome_tables
from ratemap.streams import stream

# Importance sampling seldom copes with more hyperparameters; and on a larger map the sampler is no quick way out.
_MOST_APPROXIMATED, _MOST_RESAMPLED_AREAS = 14, 1000

Data = Mapping[str, tuple[Design, Observed]]


class _Found(NamedTuple):
    summaries: Mapping[str, Summary]
    regressions: Mapping[str, Regression]
    parameters: list[tuple[str, Parameter]]

    @property
    def failure(self) -> str:
        return next(iter(self.summaries.values())).failure


def _sampled(method: JointMethod, data: Data, threshold: float, seed: int, threads: int) -> _Found:
    # Imported here so that only a job that samples waits for the sampler.
    from ratemap.analyses.joint.methods.model import JointModel
    from ratemap.inference.sampling.chains import summarise

    model, summaries = JointModel(method, data), {}
    chains = model.sample(method.sampling or Sampling(), stream(seed, "joint"), threads)
    failure, areas = chains.failure, model.shape[1]
    if failure and method.method in ("mcar", "gmcar") and method.form == "full":
        cure = "`engine: laplace`" if method.method == "mcar" and areas > _MOST_RESAMPLED_AREAS else "`form: separable`"
        failure += f"; a rare outcome's own rho can mix badly (try {cure})"
    for at, outcome in enumerate(model.outcomes):
        own = slice(at * areas, (at + 1) * areas)
        summary = summarise_risks(model.counts.part(own.start, own.stop), chains.draws["log_risk"][..., own], threshold)
        summaries[outcome] = replace(summary, failure=failure, diagnostics={"engine": "nuts", **chains.diagnostics})
    draws = chains.draws["parameters"]
    parameters = [(outcome, summarise(name, draws[..., at])) for at, (outcome, name) in enumerate(model.names)]
    return _Found(summaries, dict(zip(model.outcomes, model.regressions, strict=True)), parameters)


def _fit(method: JointMethod, data: Data, threshold: float, seed: int, threads: int) -> _Found:
    """Unless the user chose the engine, the sampler takes over where the approximation cannot serve."""
    if not method.samples:
        blocks = JointBlocks(method, data)
        if method.engine or len(blocks.model.start) <= _MOST_APPROXIMATED:
            summaries, parameters = blocks.fit(threshold, stream(seed, "joint"), threads)
            found = _Found(summaries, dict(zip(blocks.outcomes, blocks.regressions, strict=True)), parameters)
            if method.engine or not found.failure or blocks.model.shape[0] > _MOST_RESAMPLED_AREAS:
                return found
    return _sampled(method, data, threshold, seed, threads)


def estimate_jointly(
    method: JointMethod, counts: pd.DataFrame, setting: Setting, threshold: float, per: float, threads: int = 1
) -> RateTables:
    """For the table that `expected_counts` gives."""
    rows = {str(outcome): own for outcome, own in counts.groupby("outcome", sort=False)}
    data = {outcome: (design_for(own, setting), observed_in(own)) for outcome, own in rows.items()}
    found, tables = _fit(method, data, threshold, setting.seed, threads), []
    if found.failure:
        progress.logger.warning("warning: %s: NOT CONVERGED: %s.", method.key, found.failure)
    for outcome in (name for name in rows if name in found.summaries):
        design, observed = data[outcome]
        by_area = partial(np.multiply, np.where(found.regressions[outcome].complete, 1, np.nan))
        fit = fit_of(
            found.summaries[outcome], observed.likelihood(design.size), by_area, not len(design.geography.links)
        )
        tables.append(outcome_tables(outcome, method.key, rows[outcome], design, fit, per, threshold))
    parameters = pd.DataFrame([row for _, row in found.parameters], columns=list(Parameter._fields))
    parameters.insert(0, "method", method.key)
    parameters.insert(0, "outcome", [outcome or None for outcome, _ in found.parameters])
    estimates, _, fits = (pd.concat(parts, ignore_index=True) for parts in zip(*tables, strict=True))
    linked = list(method.order or data) if method.method != "separate" else []
    if shared := " ".join(overlap_warnings(counts, linked, "counts")):
        fits["warning"] = (fits["warning"].fillna("") + f" {shared}").str.strip()
    return RateTables(estimates, parameters, fits)
