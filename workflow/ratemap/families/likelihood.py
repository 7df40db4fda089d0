"""The form in which compiled code takes a likelihood: flat arrays of data, and the kernels that read them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ratemap.arrays import Floats, Ints

Evaluation = tuple[float, float, float, float]
"""A log likelihood, its score, minus its second derivative, and the fitted value of the datum."""


class Kernels(NamedTuple):
    """The compiled functions and constants with which the engines fit a family.

    Each function's first arguments are one area's `low`, `high` and terms in a `Likelihood`.
    """

    log_likelihood: Any
    """A function of (low, high, terms, t, exp(t)) that returns an `Evaluation` at the linear predictor t.

    It must be concave in t, and be defined in the family's own module. Unless the family has a `log_link`, the fitted
    value is also asked for where an area has no datum.
    """
    edge_curvature: Any = None
    """For a family whose data can be suppressed, a function of (low, high, terms, exp(mode), posterior precision).

    A range of counts has a likelihood with a flat top. This returns about the curvature at its edges, which sets the
    step of the quadrature.
    """
    closed_form: Any = None
    """An optional function of (low, high, terms, mean, variance) that returns exactly what `sites.tilt` integrates."""
    log_link: bool = False
    """Whether the risk is exp(effect), so that the predicted risk of an area without data has a heavy upper tail."""
    max_fall: float = 2.0
    """The longest downward Newton step in t. It is infinite if such a step never overshoots the mode."""


class Likelihood(NamedTuple):
    """The likelihood of each area's data, as a function of its linear predictor t = effect + offset.

    `dispatch.evaluate` gives its value. Every array but `starts` and `terms` has one value for each area.
    """

    family: int
    """The family's `code`."""
    low: Floats
    """The least that the count can be. It is 0 for a measurement, and NaN for an area without data."""
    high: Floats
    """The most that the count can be."""
    offset: Floats
    expected: Floats
    """What the fitted value is divided by to give the risk."""
    guess: Floats
    """A rough estimate of the effect from the area's data alone, at which a search starts; 0 without data."""
    information: Floats
    """Roughly the precision of that estimate; 0 without data."""
    starts: Ints
    """Where each area's terms start, followed by where the last area's end."""
    terms: Floats
    """Whatever else the family's kernels need, in a layout that its module defines."""

    @property
    def _by_area(self) -> tuple[Floats, ...]:
        """The six arrays that have one value for each area, in the order of the fields."""
        return self.low, self.high, self.offset, self.expected, self.guess, self.information

    @classmethod
    def joined(cls, parts: Sequence["Likelihood"]) -> "Likelihood":
        """Return likelihoods of one family end to end, such as those of several outcomes."""
        by_area = map(np.concatenate, zip(*(part._by_area for part in parts), strict=True))
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        terms = np.concatenate([part.terms[part.starts[0] : part.starts[-1]] for part in parts])
        return cls._make([parts[0].family, *by_area, starts, terms])

    def _select(self, areas: slice | Ints, starts: Ints, terms: Floats) -> "Likelihood":
        """Return the likelihood of the selected areas, with the given `starts` and `terms` in place of its own."""
        return Likelihood._make([self.family, *(values[areas] for values in self._by_area), starts, terms])

    def part(self, first: int, end: int) -> "Likelihood":
        """Return the likelihood of the areas from `first` up to `end`, without copying any array."""
        return self._select(slice(first, end), self.starts[first : end + 1], self.terms)

    def take(self, order: Ints) -> "Likelihood":
        """Return the likelihood in which area k is this one's area `order[k]`."""
        if not len(self.terms):
            return self._select(order, self.starts[: len(order) + 1], self.terms)
        lengths = np.diff(self.starts)[order]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        positions = np.repeat(self.starts[order] - starts[:-1], lengths) + np.arange(starts[-1])
        return self._select(order, starts, self.terms[positions])
