"""A check that covariates are not collinear with each other or with the intercept."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemap.errors import InputError, listing, pluralise
from ratemap.io.record import Record

# These are limits on a covariate's tolerance, 1 - R^2. The first allows for values that were rounded on export.
_COLLINEAR = 1e-6
_NEARLY_COLLINEAR = 0.01


def check_rank(covariates: pd.DataFrame, unit: str, qualifier: str, files: Mapping[str, str], record: Record) -> None:
    """Raise an InputError if the covariates and an intercept are collinear, and warn if they nearly are.

    Each standardised column is regressed on those before it. Messages call a row a `unit`, such as "area", followed
    by the `qualifier`, such as " with a count". `files` gives the file that each covariate came from.
    """
    names = covariates.columns
    if len(covariates) <= len(names):
        raise InputError(
            f"{files[names[0]]}: {pluralise(len(covariates), unit)}{qualifier} cannot tell "
            f"{pluralise(len(names), 'covariate')} from the intercept. Use fewer covariates."
        )
    for name, column in covariates.items():
        if np.ptp(column) <= 1e-12 * column.abs().max():
            raise InputError(
                f"{files[str(name)]}, column '{name}': the covariate is {column.iloc[0]:.6g} in every "
                f"{unit}{qualifier}, so it cannot be told from the intercept. Leave it out."
            )
    scaled = ((covariates - covariates.mean()) / covariates.std(ddof=0)).to_numpy()
    for index, name in enumerate(names[1:], 1):
        coefficients = np.linalg.lstsq(scaled[:, :index], scaled[:, index])[0]
        tolerance = np.mean((scaled[:, index] - scaled[:, :index] @ coefficients) ** 2)
        others = listing(map(repr, names[:index][np.abs(coefficients) > 0.01 * np.abs(coefficients).max()]))
        if tolerance < _COLLINEAR:
            raise InputError(
                f"{files[name]}, column '{name}': the covariate is collinear with {others} in the {unit}s{qualifier}, "
                "so their effects cannot be told apart. Leave one of them out."
            )
        if tolerance < _NEARLY_COLLINEAR:
            record.warn(files[name], f"'{name}' is nearly collinear with {others}; their coefficients will be vague.")
