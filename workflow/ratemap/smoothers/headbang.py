"""Headbanging (Hansen 1991; Mungiole, Pickle and Simonson 1999; Gelman, Price and Lin 2000, section 2)."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ratemap.arrays import Floats, Ints
from ratemap.geometry.triples import TripleRule, find_triples
from ratemap.smoothers.interface import Design, Method, Smoother

# Sums of weights that are equal on paper, such as 0.1 + 0.2 and 0.3, must compare as equal.
WEIGHT_SLACK = 1e-12


class HeadbangOptions(Method):
    """The options of `headbang`."""

    neighbours: Annotated[int, Field(ge=2, le=100)] = 8
    """How many of an area's nearest centroids may be the ends of its triples."""
    max_triples: Annotated[int, Field(ge=1, le=1000)] = 10
    """The most triples that an area uses."""
    angle: Annotated[float, Field(ge=90, lt=180)] = 135.0
    """A triple's angle at its centre must exceed this, in degrees."""
    weighted: bool = True
    """Weight each area by its sample size or expected count."""
    iterations: Annotated[int, Field(ge=1, le=10_000)] = 20
    """The most passes over the map. Smoothing stops earlier when nothing changes."""
    rule: Literal["screen", "median"] = "screen"
    """`screen` gives the paper's results; `median` is its step 2(c) as printed. See docs/audit.md."""

    @property
    def triple_rule(self) -> TripleRule:
        """The rule for the triples that these options give."""
        return TripleRule(self.neighbours, self.max_triples, self.angle)


def _offsets(groups: Ints, count: int) -> Ints:
    """Return where each group's rows start once they are sorted by group, followed by where the last group's end."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])


class Headbang(Smoother[HeadbangOptions]):
    """A median smoother along triples of areas, which removes spikes and keeps ridges and steps."""

    Options = HeadbangOptions
    title = "Headbanging"
    needs_locations = True
    threaded = True

    def __init__(self, options: HeadbangOptions, design: Design) -> None:
        """Find the triples of the areas with a value, and prepare the arrays that the compiled kernel takes."""
        super().__init__(options, design)
        areas = len(design.size)
        self.weights = np.array(design.size, np.float64) if options.weighted else np.ones(areas)
        triples = design.triples
        if triples is None or not design.has_value.all():
            taking_part = np.flatnonzero(design.has_value)
            triples = find_triples(design.geography.xy_km[taking_part], options.triple_rule).renumbered(taking_part)
        self.triples = triples
        first_weight = self.weights[triples.first]
        second_weight = np.where(triples.artificial, first_weight, self.weights[triples.second])
        # Whether the screens outweigh a point does not depend on the values, so it is settled here.
        counts = triples.counts(areas)
        movable = counts > 0
        if options.rule == "screen":
            ends = np.bincount(triples.centre, first_weight + second_weight, areas)
            movable &= ends > counts * self.weights * (1 + WEIGHT_SLACK)

        # A point's dependants are the movable points to revisit when it changes. A point already between its
        # screens stays there; under the median rule it may have gone only half way, so it depends on itself.
        uses = triples.centre_end_pairs()
        if options.rule == "median":
            uses = np.concatenate([uses, np.repeat(np.arange(areas), 2).reshape(-1, 2)])
        uses = uses[movable[uses[:, 0]]]
        dependants = uses[np.argsort(uses[:, 1], kind="stable"), 0]
        self._kernel_arrays = (
            (_offsets(triples.centre, areas), triples.first, triples.second, triples.artificial, triples.reach),
            (self.weights, first_weight, second_weight),
            (movable, _offsets(uses[:, 1], areas), dependants),
        )

    @classmethod
    def describe(cls, options: HeadbangOptions) -> str:
        """Return the method's name, with its numbers of neighbours and triples."""
        words = f"{'Weighted' if options.weighted else 'Unweighted'} headbanging"
        return f"{words} ({options.neighbours}, {options.max_triples})"

    @classmethod
    def objection(cls, options: HeadbangOptions, areas: int) -> str | None:
        """Return a message if the map has too few areas to give each its neighbours, or else None."""
        if areas <= options.neighbours:
            return (
                f"needs more areas with a value than its {options.neighbours} neighbours, and {areas} are too few. "
                "Lower `neighbours` or use a larger map."
            )
        return None

    def area_traits(self) -> pd.DataFrame:
        """Return each area's kind and number of triples, and its fraction of the weight of the areas in them."""
        areas = len(self.weights)
        centre, used = self.triples.centre_end_pairs().T
        around = np.bincount(centre, self.weights[used], areas)
        traits = pd.DataFrame({"kind": self.triples.kinds(areas), "triples": self.triples.counts(areas)})
        return traits.assign(relative_weight=self.weights / (self.weights + around))

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with each map's unsmoothed values after headbanging, kept at 0 or more for counts."""
        # This is imported here so that reading a config does not load numba.
        from ratemap.smoothers.headbang_kernel import headbang

        out[:] = self.design.values(data)
        headbang(out, *self._kernel_arrays, self.options.rule == "screen", self.options.iterations, WEIGHT_SLACK)
        if self.design.family.is_count:
            # An extrapolated screen can lie below 0, and a risk cannot.
            np.maximum(out, 0, out=out)
