"""The scale on which measurements are modelled."""

from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from ratemap.arrays import Floats

Link = Literal["plain", "log", "logit"]


class Scale(NamedTuple):
    """A value's effect is (link(value) - centre) / spread, so that one set of priors suits any units."""

    link: Link = "plain"
    whole: float = 1.0
    """For `logit`, the value that stands for all."""
    centre: float = 0.0
    spread: float = 1.0
    between: float = 0.0
    """Roughly the variance of the true effects."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """From one outcome's rows of a table that has its fields as columns."""
        return cls(*table[list(cls._fields)].iloc[0])

    def effects(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, float)
        if self.link != "plain":
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.log(values) if self.link == "log" else logit(np.minimum(values / self.whole, 1 - 1e-15))
        return (values - self.centre) / self.spread

    def values(self, effects: ArrayLike) -> Floats:
        linked = self.centre + self.spread * np.asarray(effects, float)
        if self.link == "plain":
            return linked
        return np.exp(np.minimum(linked, 700)) if self.link == "log" else self.whole * expit(linked)

    def slopes(self, values: Floats) -> Floats:
        """Of the values in their effects."""
        if self.link == "plain":
            return np.full(values.shape, self.spread)
        return self.spread * values * (1 if self.link == "log" else 1 - values / self.whole)
