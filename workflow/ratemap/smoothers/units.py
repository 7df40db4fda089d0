"""From the smoothers' risks to what a user reads: ratios, rates, shares and values."""

from typing import Any

import numpy as np
import pandas as pd

from ratemap.arrays import Floats
from ratemap.families.base import Binomial, Family, Gaussian, Poisson
from ratemap.inference.parameter import Parameter


def rate_unit(counts: pd.DataFrame) -> tuple[float, str | None]:
    """`Counts.rate_unit`, from a table of expected counts."""
    first = counts.iloc[0]
    return first.get("rate_factor", 1.0), first.get("rate_time") or None


class Units:
    """For one outcome's rows of expected counts."""

    def __init__(self, family: Family, counts: pd.DataFrame, per: float) -> None:
        self._family, self._counts, self._per = family, counts, per
        counted = counts[counts["low"].notna()]
        self.rate_factor, self.rate_time = rate_unit(counts) if isinstance(family, Poisson) else (1.0, None)
        # A relative risk of 1 stands for this rate, so that without strata the raw rate is cases over population.
        self.average = self.rate_factor * per * counted["expected"].sum() / counted["population"].sum(min_count=1)
        if isinstance(family, Gaussian):
            self.average = float(family.scale.values(0.0))

    def rates(self, risks: Floats) -> Floats:
        if isinstance(self._family, Gaussian):
            return self._family.scale.values(risks)
        if isinstance(self._family, Binomial):
            return self._per * self._family.shares(risks)
        return risks * self.average

    def ratios(self, risks: Floats) -> Floats:
        """Measurements that are not all positive have none."""
        if not isinstance(self._family, Gaussian):
            return risks
        return np.full(len(risks), np.nan) if (self._counts["value"] <= 0).any() else self.rates(risks) / self.average

    def inputs(self) -> dict[str, Any]:
        """The columns `cases` and `expected`."""
        counts = self._counts
        if isinstance(self._family, Gaussian):
            return {"cases": np.nan, "expected": np.nan}
        return {
            "cases": counts["low"].where(counts["status"] == "observed").to_numpy(),
            "expected": counts["expected"].to_numpy(),
        }

    @property
    def per(self) -> float:
        return np.nan if isinstance(self._family, Gaussian) or np.isnan(self.average) else self._per

    def described(self) -> dict[str, Any]:
        """The further columns of a table of shares or measurements, by which its figures and findings know it."""
        if isinstance(self._family, Binomial):
            return {"data": "shares", "average": self.average}
        if not isinstance(self._family, Gaussian):
            return {}
        given = {name: self._counts[name].to_numpy() for name in ("value", "se")}
        labels = {"unit": self._counts["unit"].iloc[0] or None, "scale": self._family.scale.link}
        return {"data": "measurements", "average": self.average, **given, **labels}

    def parameter(self, row: Parameter) -> Parameter:
        """For measurements, on the scale of the values, their logs or their logits."""
        if not isinstance(self._family, Gaussian) or row.parameter == "rho":
            return row
        scale = self._family.scale
        factor = scale.spread ** (-2 if row.parameter.startswith("tau") else 1)
        shift = scale.centre if row.parameter == "intercept" else 0.0
        places: Any = {name: shift + factor * getattr(row, name) for name in ("mean", "median", "lower", "upper")}
        return row._replace(sd=factor * row.sd, **places)
