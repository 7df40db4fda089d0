"""Put the tables of `trends` into the units that the figures and the findings share."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ratemap.analyses.trends.methods.panel import percent_change
from ratemap.arrays import Floats
from ratemap.figures.quantity import Quantity

DIRECTIONS = {
    "rising": ("Rising", "#b2182b"),
    "falling": ("Falling", "#2166ac"),
    "uncertain": ("Cannot tell", "#f0f0f0"),
}
_SLOPES = {"change_pct": "slope", "lower": "slope_lower", "upper": "slope_upper", "excess_pct": "excess_slope"}
_SLOPES |= {"excess_lower": "excess_slope_lower", "excess_upper": "excess_slope_upper"}
"""Each column of areas.csv that is an annual percent change (APC) comes from one column of slopes."""
_YEARS_IN = {"day": 1 / 365.25, "week": 7 / 365.25, "month": 1 / 12, "quarter": 1 / 4, "year": 1.0}
_MIN_YEARS_FOR_APC = 2


class TimeUnit(NamedTuple):
    """A change is quoted for this unit of time. A few weeks' growth, kept up for a year, would be absurd."""

    word: str = "year"
    years: float = 1.0

    @classmethod
    def of(cls, overall: pd.DataFrame) -> Self:
        """Return a year for rows of overall.csv that span two years, or else the unit nearest to their spacing."""
        years = np.unique(overall["year"])
        gap = 1 if np.ptp(years) >= _MIN_YEARS_FOR_APC else np.median(np.diff(years))
        return cls(*min(_YEARS_IN.items(), key=lambda step: abs(np.log(step[1] / gap))))

    def percent_change(self, slopes: pd.Series) -> Floats:
        """Return the percent change in one unit of time, for log-linear slopes per year."""
        return percent_change(slopes * self.years)

    def rescale(self, areas: pd.DataFrame) -> pd.DataFrame:
        """Return rows of areas.csv with their annual percent changes replaced by those in this unit of time."""
        return areas.assign(**{name: self.percent_change(areas[slope]) for name, slope in _SLOPES.items()})


def as_rates(rows: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """Return the rows with `risk`, `lower` and `upper` as rates or proportions, if the study has a population."""
    if not quantity.is_risk or rows["per"].isna().all():
        return quantity.displayed(rows)
    return rows.assign(risk=rows["rate"], lower=rows["rate_lower"], upper=rows["rate_upper"])


def rate_label(overall: pd.DataFrame, quantity: Quantity) -> str:
    """Return the axis label for the values of `as_rates`, given rows of overall.csv."""
    per, standardised, yearly = overall.iloc[0][["per", "standardised", "yearly"]]
    if not quantity.is_risk or np.isnan(per):
        return quantity.label + (", standardised" if standardised and not quantity.is_risk else "")
    return f"{'Standardised rate' if standardised else 'Rate'} per {per:,.10g}{' a year' if yearly else ''}"
