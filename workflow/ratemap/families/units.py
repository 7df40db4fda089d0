"""Convert the smoothers' risks to the ratios and rates that a user reads."""

from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats


def rate_unit(table: pd.DataFrame) -> tuple[float, str | None]:
    """Return the factor that turns cases over population into a rate, and the rate's span of time in words.

    Both come from the columns that `Counts.rate_unit` adds to a table of expected counts.
    """
    first = table.iloc[0]
    return first.get("rate_factor", 1.0), first.get("rate_time") or None


class Units:
    """The units of one outcome's results, for relative risks and rates. Other families override what differs.

    `average` is the rate that a relative risk of 1 stands for, so that without strata an unsmoothed rate is cases over
    population. It and `per` are NaN if the population is unknown.
    """

    def __init__(self, family: Any, table: pd.DataFrame, per: float) -> None:
        """Take the `Family` of one outcome and its rows of expected counts, for rates per `per`."""
        counted = table[table["low"].notna()]
        self._family = family
        self._table = table
        self.rate_factor, self.rate_time = (1.0, None) if family.has_denominators else rate_unit(table)
        self.average = self.rate_factor * per * counted["expected"].sum() / counted["population"].sum(min_count=1)
        self.per = np.nan if np.isnan(self.average) else per

    def rates(self, risks: Floats) -> Floats:
        """Return the column `rate` for these risks: a rate or proportion per `per`, or a measurement's value."""
        return risks * self.average

    def for_family(self, family: Any) -> Self:
        """Return the same units for the same cells pooled in another way, such as into groups of areas."""
        units = copy(self)
        units._family = family
        return units

    def ratios(self, risks: Floats) -> Floats:
        """Return the column `risk` for these risks: each area's ratio to what is expected of it."""
        return risks

    def ratio_sds(self, risks: Floats, sds: Floats) -> Floats:
        """Return the standard deviations of the `ratios`, given those of the risks."""
        return sds

    def parameter_scale(self, name: str) -> tuple[float, float]:
        """Return the shift and the factor that put a model's parameter on the scale on which it is reported."""
        return 0.0, 1.0

    def count_columns(self) -> dict[str, Any]:
        """Return the columns `cases` and `expected`. A count that is suppressed or missing is NaN."""
        cases = self._table["low"].where(self._table["status"] == "observed")
        return {"cases": cases.to_numpy(), "expected": self._table["expected"].to_numpy()}

    def family_columns(self) -> dict[str, Any]:
        """Return the columns from which figures and findings tell a table's family. Poisson counts have none."""
        return self._family.label_columns(self.average)

    def estimate_columns(self, has_datum: Bools, rates: Floats) -> dict[str, Any]:
        """Return the columns that end this family's table of estimates."""
        return self.family_columns()
