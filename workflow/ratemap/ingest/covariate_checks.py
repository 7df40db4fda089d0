"""Checking that the covariates' effects can be estimated from the areas that have counts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ratemap.errors import InputError, listing, pluralise
from ratemap.ingest.observed import observed_in
from ratemap.io.collinear import check_rank
from ratemap.io.record import Record

# A value so many interquartile ranges from the median is more likely a code, such as -9999, than a measurement.
_FAR_OUT = 100


def _check_values(column: pd.Series, has_count: np.ndarray, file: str, record: Record) -> None:
    """Refuse a covariate that is missing where there is a count, and warn of other gaps and of outliers."""
    missing = column.isna()
    if (needed := missing & has_count).any():
        raise InputError(
            f"{file}, column '{column.name}': the covariate has no value for {listing(column.index[needed])}. Fill it "
            "in or leave the covariate out; ratemap does not impute."
        )
    if missing.any():
        record.warn(
            file,
            f"{pluralise(missing.sum(), 'area has', 'areas have')} neither a count nor a value of '{column.name}' "
            f"({listing(column.index[missing])}), so models with that covariate give no estimate there.",
        )
    lower, median, upper = column.quantile([0.25, 0.5, 0.75])
    limit = np.where(column.abs().isin([99, 999, 9999, 99999]), _FAR_OUT / 20, _FAR_OUT) * (upper - lower)
    if upper > lower and (far := (column - median).abs() > limit).any():
        record.warn(
            file,
            f"'{column.name}' is {column[far].iloc[0]:.6g} in {listing(column.index[far])}, far from its median of "
            f"{median:.6g}, and so few areas will decide its coefficient. If that is a code, list it under "
            "`missing_as`; if not, consider a logarithm.",
        )


def check_covariates(
    covariates: pd.DataFrame,
    counts: pd.DataFrame,
    sets: Sequence[tuple[str, Sequence[str]]],
    record: Record,
    used_elsewhere: Sequence[str] = (),
) -> None:
    """Check the covariates' values, and that each model's covariates have full rank in the areas with a count.

    `covariates` is `Covariates.by_area`, and `counts` is the table of `expected_counts`. Each of `sets` is an outcome,
    or "" for all outcomes, with the covariates of one model. A covariate that is in no set and not `used_elsewhere`
    draws a warning.
    """
    files = covariates.attrs["files"]
    used = [name for name in covariates.columns if any(name in names for _, names in sets)]
    for name in covariates.columns.difference([*used, *used_elsewhere]):
        record.warn(files[name], f"No method uses the covariate '{name}', so no estimate allows for it.")
    has_count = {str(name): observed_in(rows).informative for name, rows in counts.groupby("outcome", sort=False)}
    for name in used:
        if name in covariates.attrs.get("by_period", ()):
            record.warn(files[name], f"'{name}' varies by period. Analyses that pool the periods use each area's mean.")
        with record.collect_problems():
            _check_values(covariates[name], np.any(list(has_count.values()), axis=0), files[name], record)
    record.stop_on_problems()
    for outcome, rows in has_count.items():
        for names in dict.fromkeys(tuple(names) for target, names in sets if names and target in ("", outcome)):
            check_rank(covariates.loc[rows, list(names)], "area", f" with a count of {outcome}", files, record)
