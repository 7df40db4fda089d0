"""The scale on which measurements are modelled."""

from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ratemap.arrays import Floats

Link = Literal["plain", "log", "logit"]


class Scale(NamedTuple):
    """How one outcome's values are standardised, so that one set of priors suits any units.

    A value's effect is (link(value) - centre) / spread. The fields are also columns of a table of measurements.
    """

    link: Link = "plain"
    whole: float = 1.0
    """For `logit`, the value that stands for a proportion of 1."""
    centre: float = 0.0
    spread: float = 1.0
    between: float = 0.0
    """A rough estimate of the variance of the true effects between areas."""
    family: str = "gaussian"
    """The name of the family that describes the errors of the standardised values."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """Return the scale of one outcome's rows in a table of measurements."""
        return cls(**table.filter(cls._fields).iloc[0])

    @staticmethod
    def is_in(table: pd.DataFrame) -> bool:
        """Return whether a table has a scale, as a table of measurements does and one of counts does not."""
        return "link" in table

    def effects(self, values: ArrayLike) -> Floats:
        """Return the standardised values. One that is out of the link's range gives NaN or an extreme effect."""
        values = np.asarray(values, float)
        if self.link != "plain":
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.log(values) if self.link == "log" else logit(np.minimum(values / self.whole, 1 - 1e-15))
        return (values - self.centre) / self.spread

    def values(self, effects: ArrayLike) -> Floats:
        """Return the values in their own units. This is the inverse of `effects`."""
        linked = self.centre + self.spread * np.asarray(effects, float)
        if self.link == "plain":
            return linked
        return np.exp(np.minimum(linked, 700)) if self.link == "log" else self.whole * expit(linked)

    def derivatives(self, values: Floats) -> Floats:
        """Return the derivative of each value in its effect, which converts standard errors by the delta method."""
        if self.link == "plain":
            return np.full(values.shape, self.spread)
        return self.spread * values * (1 if self.link == "log" else 1 - values / self.whole)
