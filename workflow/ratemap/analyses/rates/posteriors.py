"""On request: the Bayesian models' joint draws, and their checks."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.joint_draws import JointDraws
from ratemap.families.base import Gaussian
from ratemap.inference.predictive import check_model
from ratemap.ingest.observed import observed_in
from ratemap.io.draws import Draws
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Setting, design_for
from ratemap.streams import stream


def model_draws(models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1) -> Draws:
    """Of the risks; for measurements, of the values."""
    labels = {"model": [model.key for model in models], "outcome": counts["outcome"].unique().tolist()}
    name, found = "risk", []
    for model, (_, rows) in product(models, counts.groupby("outcome", sort=False)):
        design = design_for(rows, setting)
        found.append(JointDraws(model, design, observed_in(rows), threads).risks())
        if isinstance(design.family, Gaussian):
            name, found[-1] = "value", design.family.scale.values(found[-1])
    values = np.stack(found, 1).reshape(len(found[0]), len(models), -1, len(setting.geography))
    return Draws(name, labels | {"id": setting.geography.ids}, values)


def model_checks(
    models: Sequence[CarOptions], counts: pd.DataFrame, setting: Setting, threads: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables checks.csv and left_out.csv."""
    summaries, cells, names = [], [], {"id": setting.geography.ids, "name": setting.geography.names}
    for model, (outcome, rows) in product(models, counts.groupby("outcome", sort=False)):
        design, observed, keys = design_for(rows, setting), observed_in(rows), {"outcome": outcome, "method": model.key}
        posterior = JointDraws(model, design, observed, threads).posterior
        found = check_model(design.family, observed, posterior, stream(setting.seed, "checks"))
        summaries.append(pd.DataFrame({**keys, **found.summary}))
        cells.append(pd.DataFrame({**names, **keys, **found.cells}))
    return pd.concat(summaries, ignore_index=True), pd.concat(cells, ignore_index=True)
