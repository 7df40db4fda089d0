"""Check a study for what would stop `survival`: groups of subjects that are too small to publish."""

import numpy as np
import pandas as pd

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.survival.options import Survival
from ratemap.arrays import Bools
from ratemap.errors import InputError
from ratemap.io.inputs.individuals import covariate_levels, design_matrix_of
from ratemap.io.record import Record


def require_publishable(subjects: pd.DataFrame, below: int, file: str) -> None:
    """Raise InputError if the cohort, or any covariate's group, has 1 to `below` - 1 subjects with or without events.

    A small group's coefficient would give its members' times away.
    """
    events = np.isfinite(subjects["right"].to_numpy())
    if _is_small(events, below):
        raise InputError(f"{file}: the events, or the subjects without one, are too few to `publish`.")
    for name, rows in covariate_levels(design_matrix_of(subjects)):
        if _is_small(events[rows], below):
            raise InputError(
                f"{file}: one group of '{name}' has too few events, or too few subjects without one, to `publish` its "
                "coefficient. Merge it with another, or leave the covariate out."
            )


def _is_small(events: Bools, below: int) -> bool:
    """Return whether the subjects with an event, or those without, number from 1 to `below` - 1."""
    return any(0 < count < below for count in (events.sum(), (~events).sum()))


def check(options: Survival, inputs: Inputs, record: Record) -> None:
    """Raise InputError if the study is to be published and has too small a group of subjects."""
    if inputs.suppress_below and inputs.study.subjects:
        require_publishable(inputs.subjects, inputs.suppress_below, inputs.study.subjects.path)
