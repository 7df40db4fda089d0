"""What a result table's estimates are of, so that figures and words can suit them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ratemap.families import FAMILIES
from ratemap.families.base import Family
from ratemap.families.registry import family_class
from ratemap.families.wording import Wording

# A table without the column `data` is of this kind, and is shown as relative risks.
_UNLABELLED = "counts"


def _family_labelled(data: str) -> type[Family]:
    """Return the first family whose result tables have this in their column `data`."""
    return next(family for family in map(family_class, FAMILIES) if family.wording.data == data)


@dataclass(frozen=True)
class Quantity:
    """How estimates are shown: counts as relative risks, proportions in per cent, and measurements in their units."""

    data: str = _UNLABELLED
    """The `Wording.data` of the table's family."""
    average: float = 1.0
    """The whole study's value, as it is shown."""
    unit: str = ""
    factor: float = 1.0
    """What turns the table's `rate` into the value that is shown."""
    link: str = "log"
    """The scale on which effects add: `log`, `logit` or `plain`."""
    digits: int = 3
    """Enough significant digits to tell the areas apart."""

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """Return the quantity of one outcome's rows in a result table."""
        if "data" not in rows:
            return cls()
        first = rows.iloc[0]
        spread = rows["rate"].std()
        digits = int(np.clip(math.log10(abs(first["average"]) / spread + 1) + 2, 3, 7)) if spread > 1e-12 else 3
        factor, unit, link = _family_labelled(first["data"]).display(first)
        return cls(first["data"], factor * first["average"], unit, factor, link, digits)

    @property
    def wording(self) -> Wording:
        """The family's words."""
        return _family_labelled(self.data).wording

    @property
    def is_count(self) -> bool:
        """Whether the data are counts, with or without denominators."""
        return _family_labelled(self.data).is_count

    @property
    def is_risk(self) -> bool:
        """Whether estimates are shown as relative risks."""
        return self.data == _UNLABELLED

    @property
    def noun(self) -> str:
        """The word for what is estimated, such as "rate"."""
        return self.wording.noun

    @property
    def label(self) -> str:
        """The title of an axis or legend of estimates, with the unit."""
        return self.wording.label + (f" ({self.unit})" if self.unit else "")

    @property
    def estimand(self) -> str:
        """The word for what is shown, which for counts is "relative risk" and not their noun."""
        return "relative risk" if self.is_risk else self.noun

    @property
    def effect(self) -> str:
        """The scale of a model's parameters, in words."""
        on_link = {"plain": "value", "log": "log of the value", "logit": "log odds"}[self.link]
        return "log relative risk" if self.is_risk else on_link

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that can be shown, as far as they are known."""
        return -np.inf if self.link == "plain" else 0, 100 if self.unit == "%" and self.link == "logit" else np.inf

    def displayed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with the values that are to be shown in the columns `risk`, `lower` and `upper`."""
        names = {} if self.is_risk else {"risk": "rate", "lower": "rate_lower", "upper": "rate_upper"}
        return rows.assign(**{name: self.factor * rows[source] for name, source in names.items()})

    def with_unit(self, number: str) -> str:
        """Return a formatted number followed by the unit."""
        return f"{number}{'' if self.unit == '%' else ' '}{self.unit}".strip()

    def threshold_text(self, exceed: float) -> str:
        """Return the threshold of `p_exceed` as text, given its ratio to the whole study's value."""
        if self.is_risk:
            return f"{exceed:g}"
        rounded = float(f"{exceed * self.average:.{self.digits}g}")
        return self.with_unit(f"{rounded:,.10g}")


RISK = Quantity()


def rate_unit_text(rows: pd.DataFrame | pd.Series) -> str:
    """Return a rate's unit, such as "per 100,000 a year" or "%", from a result table or one of its rows."""
    first = rows.iloc[0] if isinstance(rows, pd.DataFrame) else rows
    if "data" in first and _family_labelled(first["data"]).display(first)[:2] == (1, "%"):
        return "%"
    time = first.get("rate_time")
    return f"per {first['per']:,.10g}" + (f" {time}" if isinstance(time, str) and time else "")


def round_step(width: float) -> float:
    """Return the number of the form 1, 2 or 5 times a power of ten that is nearest to `width` on a log scale."""
    power = 10.0 ** math.floor(math.log10(width))
    return min((step * power for step in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / width)))
