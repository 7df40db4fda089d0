"""Assemble the result tables that compare groups of areas, for any analysis that estimates their rates."""

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.inference.groups import GroupRates, group_table, inequality_table


def spread_to_areas(values: Floats, groups: pd.Series) -> Floats:
    """Return each area's group's value, from values whose last axis is the groups. An area in no group has NaN."""
    # An area in no group has the code -1, which selects the added column.
    return np.insert(values, values.shape[-1], np.nan, axis=-1)[..., groups.cat.codes]


class GroupTables:
    """This collects one outcome's rows of groups.csv and inequality.csv, for the groupings of `read_groups`."""

    def __init__(self, groupings: pd.DataFrame) -> None:
        """Start with no rows, and note the reference group of each grouping."""
        self._references = dict(groupings.attrs.get("references", {}))
        self._parts: dict[str, list[pd.DataFrame]] = {"groups": [], "inequality": []}

    def add(self, groups: pd.Series, rates: GroupRates, keys: dict, last: dict, **extra: Floats) -> None:
        """Add the rows for one grouping's rates, between the columns `keys` and `last`.

        Only groups.csv gets the `extra` columns. The reference group of a grouping's first rates is kept for its later
        ones, so that their ratios can be compared.
        """
        table = group_table(groups, rates, self._references[groups.name])
        self._references[groups.name] = table["reference"].iloc[0]
        self._parts["groups"].append(pd.DataFrame({**keys, **table, **extra, **last}))
        self._parts["inequality"].append(pd.DataFrame({**keys, **inequality_table(groups, rates), **last}))

    def by_name(self) -> dict[str, pd.DataFrame]:
        """Return the tables `groups` and `inequality`, which have no columns if nothing was added."""
        return {name: pd.concat(parts or [pd.DataFrame()], ignore_index=True) for name, parts in self._parts.items()}
