"""Build one method's result tables from the stored replicates and from the observed data."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.audit.methods.calibration import is_demoted
from ratemap.analyses.audit.methods.highlight import highlight
from ratemap.analyses.audit.methods.replicates import CALIBRATING, SCORED, TRUTH
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.analyses.audit.methods.scores import Scores, score
from ratemap.arrays import Floats
from ratemap.smoothers.interface import Fit, Method, Setting
from ratemap.smoothers.registry import prepare_smoother
from ratemap.smoothers.variation import fit_observed

Reader = Callable[[tuple[int, ...]], Iterator[Floats]]
"""A function that yields the stored replicates in batches, with each replicate cut down by the given index."""


class AuditTables(NamedTuple):
    """These are one method's rows of areas.csv, summary.csv and hotspots.csv in audit/."""

    areas: pd.DataFrame
    summary: pd.DataFrame
    hotspots: pd.DataFrame


def observed_fits(method: Method, counts: pd.DataFrame, setting: Setting, outcomes: Collection[str]) -> dict[str, Fit]:
    """Return the method's fit to the observed data of each outcome, given the table of `expected_counts`."""
    return {
        str(outcome): fit_observed(method, rows, setting, 1.0)[1]
        for outcome, rows in counts[counts["outcome"].isin(outcomes)].groupby("outcome")
    }


def rank_observed(fit: Fit, scores: Scores) -> pd.DataFrame:
    """Return one method's rows of hotspots.csv for one outcome. An area without an estimate or a count is unranked."""
    ranked = scores.areas["p_highlight"].notna().to_numpy()
    places = int(scores.summary["places"].iloc[0])
    risks = fit.risk[None, ranked]
    # Places stay empty rather than go to an area that is no higher than it usually is.
    ranking = scores.calibration.scores(risks)
    plain = highlight(risks, places)[0]
    calibrated = highlight(np.where(is_demoted(ranking), np.nan, ranking), places)[0]
    # Calibration separates all ties but those of a flat map, where no area stands out.
    flat = (calibrated > 0) & (calibrated == calibrated.max()) & (calibrated < 1)
    conditions = [flat | (risks[0] == 0), (plain > 0) & (calibrated > 0), plain == 1, calibrated > 0, plain > 0]
    verdicts = np.select(conditions, ["none", "holds", "artefact", "overlooked", "tied"], "none")
    columns = {"highlighted": plain, "highlighted_calibrated": calibrated, "verdict": verdicts}
    rankings = pd.DataFrame(columns, np.flatnonzero(ranked))[~np.isnan(risks[0])]
    table = scores.areas[["id", "name", "outcome", "method"]].join(rankings)
    return table.join(scores.areas[["p_highlight", "truth"]]).assign(risk=fit.risk, converged=fit.converged)


def audit_tables(
    method: Method,
    scenarios: Sequence[Scenario],
    patterns: Sequence[str],
    top: float,
    stored: tuple[Reader, Reader],
    observed: dict[str, Fit],
) -> AuditTables:
    """Score one method in each scenario and spatial pattern, and rank the observed data by the first calibration.

    `stored` reads the simulated replicates and the method's estimates from them. `observed` has the method's fit to
    each real outcome, and `top` is the proportion of areas that a map highlights.
    """
    drawn, estimates = stored
    scores = []
    hotspots = [pd.DataFrame()]
    for index, scenario in enumerate(scenarios):
        smoother = prepare_smoother(method, scenario.design)
        for slot, pattern in enumerate(patterns):
            scored = zip(drawn((TRUTH, index, SCORED, slot)), estimates((index, SCORED, slot)), strict=True)
            calibrating = partial(estimates, (index, CALIBRATING, slot))
            scores.append(score(smoother, scenario, pattern, top, calibrating, scored))
            if slot == 0 and scenario.outcome in observed:
                fit = observed[scenario.outcome]
                hotspots.append(rank_observed(fit, scores[-1]).assign(risk=scenario.design.family.reported(fit.risk)))
    parts = [scored.areas for scored in scores], [scored.summary for scored in scores], hotspots
    return AuditTables(*(pd.concat(tables, ignore_index=True) for tables in parts))
