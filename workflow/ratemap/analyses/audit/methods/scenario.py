"""What is simulated for one outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import InputError, suggestion
from ratemap.ingest.observed import observed_in
from ratemap.privacy.suppression_rule import Hiding
from ratemap.smoothers.interface import Design, GaussianModel, Setting, design_for
from ratemap.smoothers.variation import estimate_range_km, estimate_tau


@dataclass(frozen=True)
class Scenario:
    design: Design
    """The areas that have a value are those that are simulated and ranked."""
    tau: float
    range_km: float
    outcome: str = ""
    """Empty without counts."""
    level: float = 1.0
    """The relative risk that a truth of 0 stands for: the study's cases over its expected cases."""


def chosen_outcomes(counts: pd.DataFrame, wanted: Sequence[str] | None) -> list[str]:
    known = counts["outcome"].unique().tolist()
    if unknown := [name for name in wanted or [] if name not in known]:
        raise InputError(f"`audit.outcomes`: there is no outcome '{unknown[0]}'. {suggestion(unknown[0], known)}")
    return [name for name in known if wanted is None or name in wanted]


def describe_counts(counts: pd.DataFrame, setting: Setting, options: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each outcome and area, as `scenarios_in` takes them, for the table that `expected_counts` gives."""
    tables = []
    for outcome in chosen_outcomes(counts, options["outcomes"]):
        rows = counts[counts["outcome"] == outcome]
        design, observed = design_for(rows, setting), observed_in(rows)
        level = design.family.level(observed) or 1.0
        tau = options["tau"] / design.scale.spread if options["tau"] else estimate_tau(design, observed)
        range_km = options["range_km"] or estimate_range_km(design, observed, tau)
        columns = {"size": design.size, "ranked": observed.informative, "level": level, "tau": tau}
        tables.append(rows.assign(**columns, sigma=1.0 if design.gaussian else np.nan, range_km=range_km))
    return pd.concat(tables, ignore_index=True)


def describe_sizes(sizes: Floats, options: Mapping[str, Any]) -> pd.DataFrame:
    """The same for an audit without counts."""
    given = {name: options[name] or np.nan for name in ("tau", "sigma", "range_km")}
    return pd.DataFrame({"size": sizes}).assign(outcome="", ranked=True, level=1.0, **given)


def scenarios_in(table: pd.DataFrame, setting: Setting) -> list[Scenario]:
    scenarios = []
    for outcome, rows in table.groupby("outcome", sort=False):
        tau, sigma, range_km, level = rows[["tau", "sigma", "range_km", "level"]].iloc[0]
        has_data, size = "expected" in rows, rows["size"].to_numpy(float)
        design = replace(
            design_for(rows, setting) if has_data else Design(size=size, **setting._asdict()),
            shown=rows["ranked"].to_numpy(bool),
            gaussian=None if np.isnan(sigma) else GaussianModel(tau, sigma, range_km),
            hiding=Hiding.of(observed_in(rows), size) if has_data else None,
        )
        scenarios.append(Scenario(design, tau, range_km, str(outcome), level))
    return scenarios
