"""What `rates` gives on request for its Bayesian models: joint posterior draws, and predictive checks."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.joint_draws import joint_draws, log_failure
from ratemap.inference.fit import fit
from ratemap.inference.posterior import convergence_columns
from ratemap.inference.predictive import check_model
from ratemap.ingest.observed import observed_in
from ratemap.io.draws import Draws
from ratemap.io.results import concat_tables
from ratemap.smoothers.car.models import CarSmoother
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Setting, design_for
from ratemap.streams import random_stream


class CheckTables(NamedTuple):
    """The tables checks.csv and left_out.csv."""

    checks: pd.DataFrame
    left_out: pd.DataFrame


def model_draws(
    models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1
) -> tuple[Draws, pd.DataFrame]:
    """Return joint draws of the risks (or measured values), and the table that says whether each refit converged.

    `counts` is the table of expected counts. The draws have the further axes model, outcome and area.
    """
    values, fits = [], []
    for model, (outcome, rows) in product(models, counts.groupby("outcome", sort=False)):
        design = design_for(rows, setting)
        draws = joint_draws(model, design, observed_in(rows), threads)
        values.append(design.family.reported(draws.risks))
        fits.append({"outcome": outcome, "method": model.key, **convergence_columns(draws.failure)})
    outcomes = counts["outcome"].unique().tolist()
    labels = {"model": [model.key for model in models], "outcome": outcomes, "id": setting.geography.ids}
    stacked = np.stack(values, 1).reshape(len(values[0]), len(models), -1, len(setting.geography))
    warning = " ".join("{outcome}, {method}: {warning}".format_map(row) for row in fits if not row["converged"])
    return Draws(design.family.reported_name, labels, stacked, warning), pd.DataFrame(fits)


def model_checks(models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1) -> CheckTables:
    """Refit each model to each outcome of the table of expected counts by `laplace`, and return its checks."""
    names = {"id": setting.geography.ids, "name": setting.geography.names}
    tables = []
    for model, (outcome, rows) in product(models, counts.groupby("outcome", sort=False)):
        smoother = CarSmoother(model, design_for(rows, setting))
        observed = observed_in(rows)
        posterior = fit(smoother.model, smoother.likelihood(observed), model.key, threads=threads)
        log_failure(model, posterior)
        summary, cells = check_model(smoother.design.family, observed, posterior, random_stream(setting.seed, "checks"))
        keys = {"outcome": outcome, "method": model.key}
        tables.append(CheckTables(pd.DataFrame({**keys, **summary}), pd.DataFrame({**names, **keys, **cells})))
    return concat_tables(tables)
