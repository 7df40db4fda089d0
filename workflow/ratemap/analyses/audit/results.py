"""One method's result tables, from the stored replicates."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from ratemap.analyses.audit.methods.hotspots import find_hotspots
from ratemap.analyses.audit.methods.replicates import CALIBRATING, SCORED, TRUTH
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.analyses.audit.methods.scores import score
from ratemap.arrays import Floats
from ratemap.smoothers.interface import Fit, Method, Setting
from ratemap.smoothers.registry import prepare
from ratemap.smoothers.variation import fit_observed

Reader = Callable[[tuple[int, ...]], Iterator[Floats]]
"""Yields batches of the replicates, each at one index."""


class AuditTables(NamedTuple):
    areas: pd.DataFrame
    summary: pd.DataFrame
    hotspots: pd.DataFrame


def observed_fits(method: Method, counts: pd.DataFrame, setting: Setting, outcomes: Collection[str]) -> dict[str, Fit]:
    return {
        str(outcome): fit_observed(method, rows, setting, 1.0)[1]
        for outcome, rows in counts[counts["outcome"].isin(outcomes)].groupby("outcome")
    }


def audit_tables(
    method: Method,
    scenarios: Sequence[Scenario],
    truths: Sequence[str],
    top: float,
    stored: tuple[Reader, Reader],
    observed: dict[str, Fit],
) -> AuditTables:
    """`stored` reads the replicates and the estimates. `observed` has the method's fit to each real outcome."""
    drawn, estimates = stored
    scores, hotspots = [], [pd.DataFrame()]
    for at, scenario in enumerate(scenarios):
        smoother = prepare(method, scenario.design)
        for slot, truth in enumerate(truths):
            scored = zip(drawn((TRUTH, at, SCORED, slot)), estimates((at, SCORED, slot)), strict=True)
            scores.append(score(smoother, scenario, truth, top, partial(estimates, (at, CALIBRATING, slot)), scored))
            if slot == 0 and scenario.outcome in observed:
                table, design = find_hotspots(observed[scenario.outcome], scores[-1]), scenario.design
                hotspots.append(table.assign(risk=design.scale.values(table["risk"])) if design.gaussian else table)
    parts = [one.areas for one in scores], [one.summary for one in scores], hotspots
    return AuditTables(*(pd.concat(tables, ignore_index=True) for tables in parts))
