"""A model's further fixed effects for comparing groups of areas.

Smoothing shrinks each area toward its neighbours, and so shrinks groups that are mingled on the map toward each other.
With an effect of its own, each group's rate follows its own counts.
"""

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.inference.groups import membership
from ratemap.inference.model.latent import Coefficients

# This is wide enough for a group with four times the study's rate, and narrow enough to settle one without a case.
_GROUP_SD = 1.0


def group_design(groups: pd.DataFrame, has_count: Bools) -> Floats:
    """Return the indicators of the groups of every column of `groups`, as groups x areas.

    An area with neither a count nor a group takes the mean effect of the areas with counts.
    """
    rows = []
    for _, column in groups.items():
        members = membership(column).toarray()
        proportions = members[:, has_count].sum(axis=1, keepdims=True) / max(has_count.sum(), 1)
        rows.append(np.where(has_count | members.any(axis=0), members, proportions))
    return np.vstack(rows)


def with_groups(coefficients: Coefficients, members: Floats, patterns: Floats) -> Coefficients:
    """Add an unreported coefficient for each row of a `group_design` and each column of cells x `patterns`."""
    matrix = np.einsum("ga,cp->acgp", members, patterns).reshape(members.shape[1], len(patterns), -1)
    return coefficients.with_unreported(matrix, _GROUP_SD)
