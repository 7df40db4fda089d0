"""Define the scenario from which each outcome's null maps are simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, suggestion
from ratemap.ingest.observed import observed_in
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.smoothers.interface import Design, GaussianModel, Setting, design_for
from ratemap.smoothers.variation import estimate_variation


@dataclass(frozen=True)
class Scenario:
    """A scenario says how one outcome's null maps are simulated, under any spatial pattern."""

    design: Design
    """The areas that have a value are those that are simulated and ranked."""
    tau: float
    """The sd of the true effects."""
    range_km: float
    """The range of their correlation, in the `correlated` pattern."""
    outcome: str = ""
    """The outcome's name, which is empty in an audit of sample sizes."""
    level: float = 1.0
    """The relative risk that an effect of 0 stands for: the study's cases over its expected cases."""
    converged: bool = True
    """Whether the fit that estimated `tau`, if there was one, converged."""


def chosen_outcomes(counts: pd.DataFrame, wanted: Sequence[str] | None) -> list[str]:
    """Return the wanted outcomes, or else all, in the order of the table. An unknown name is refused."""
    known = counts["outcome"].unique().tolist()
    if unknown := [name for name in wanted or [] if name not in known]:
        raise InputError(f"`audit.outcomes`: there is no outcome '{unknown[0]}'. {suggestion(unknown[0], known)}")
    return [name for name in known if wanted is None or name in wanted]


def describe_counts(counts: pd.DataFrame, setting: Setting, options: Mapping[str, Any]) -> pd.DataFrame:
    """Return the audited outcomes' rows of expected counts, with the simulation's parameters as added columns.

    Unless the options give them, the sd and range of the true effects are estimated from the observed data.
    """
    tables = []
    for outcome in chosen_outcomes(counts, options["outcomes"]):
        rows = counts[counts["outcome"] == outcome]
        design = design_for(rows, setting)
        observed = observed_in(rows)
        level = design.family.overall_risk(observed) or 1.0
        tau = options["tau"] and options["tau"] / design.family.effect_unit
        variation = estimate_variation(design, observed, tau, options["range_km"])
        columns = {"size": design.size, "ranked": observed.informative, "level": level, **variation._asdict()}
        tables.append(rows.assign(**columns, sigma=np.nan if design.family.is_count else 1.0))
    return pd.concat(tables, ignore_index=True)


def describe_sizes(sizes: Floats, options: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each area with its sample size and the simulation's parameters, for an audit without data."""
    given = {name: options[name] or np.nan for name in ("tau", "sigma", "range_km")}
    return pd.DataFrame({"size": sizes}).assign(outcome="", ranked=True, level=1.0, converged=True, **given)


def scenarios_in(table: pd.DataFrame, setting: Setting) -> list[Scenario]:
    """Return each outcome's scenario, from the table of `describe_counts` or `describe_sizes`."""
    scenarios = []
    for outcome, rows in table.groupby("outcome", sort=False):
        tau, sigma, range_km, level = rows[["tau", "sigma", "range_km", "level"]].iloc[0]
        has_data = "expected" in rows
        size = rows["size"].to_numpy(float)
        design = replace(
            design_for(rows, setting) if has_data else Design(size=size, **setting._asdict()),
            included=rows["ranked"].to_numpy(bool),
            gaussian=None if np.isnan(sigma) else GaussianModel(tau, sigma, range_km),
            suppression=SuppressionRule.of(observed_in(rows), size) if has_data else None,
        )
        scenarios.append(Scenario(design, tau, range_km, str(outcome), level, rows["converged"].all()))
    return scenarios
