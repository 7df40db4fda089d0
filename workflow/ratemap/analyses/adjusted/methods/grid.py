"""One outcome's counts by area, period and band of age."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ratemap.analyses.adjusted.options import ALL, Adjusted
from ratemap.arrays import Floats, sums_by
from ratemap.errors import InputError, listing
from ratemap.families.base import Poisson
from ratemap.families.likelihood import Likelihood
from ratemap.ingest.bands import Bands
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.ingest.pattern import fit_pattern
from ratemap.io.ages import AgeGroup, parse_age

# No stratum's rate is taken as a smaller part of its band's.
_LEAST_RELATIVE_RATE = 0.02


@dataclass(frozen=True)
class Grid:
    """Arrays are areas x periods x bands, or the same flattened."""

    outcome: str
    stratum: str
    """Of the strata that are kept apart, in words."""
    periods: list[str]
    years: Floats
    """The periods' middles."""
    people: Floats
    """0 where they are unknown."""
    unit: Floats
    """A cell's rate per person is its relative risk times this."""
    family: Poisson
    observed: Observed

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.observed.likelihood(self.family.size)


def _relative_rates(cells: Cells, band: np.ndarray) -> Floats:
    """Strata x periods x splits: each one's rate over that of its band and period, in the whole study."""
    pattern, people = fit_pattern(cells)[1], cells.exposure.sum(axis=0, where=cells.counted)
    found = np.ones(pattern.shape)
    for own in (band == at for at in np.unique(band)):
        cases, total = ((values * people)[own].sum(axis=(0, 2), keepdims=True) for values in (pattern, 1))
        found[own] = np.divide(pattern[own] * total, cases, np.ones(pattern[own].shape), where=cases > 0)
    return np.maximum(found, _LEAST_RELATIVE_RATE)


def _grid(counts: Counts, outcome: str, stratum: str, chosen: np.ndarray, bands: Bands, by_period: bool) -> Grid:
    """A cell of the grid pools its strata. It is fitted with their usual rates, so that a hidden or missing one is
    allowed for, and its rate is that of the area's own mixture of them."""
    cells, band = counts.outcomes[outcome].as_possible().only_strata(chosen), bands.members.argmax(axis=0)[chosen]
    periods = np.arange(cells.low.shape[2]) * by_period
    shape = len(counts.ids), periods.max() + 1, len(bands.ages)
    cell = (cells.area[:, None, None] * shape[1] + periods) * shape[2] + band[:, None]
    cell, counted = np.broadcast_to(cell[..., None], cells.low.shape), cells.counted
    people = np.nan_to_num(cells.exposure) * (counts.years or 1)
    weights = people * _relative_rates(cells, band)

    def total(values: Floats, used: np.ndarray) -> Floats:
        return sums_by(cell[used], values[used], int(np.prod(shape)))

    size, low, high, everyone = *(total(own, counted) for own in (weights, cells.low, cells.high)), people > 0
    if not low.sum() > 0:
        raise InputError(
            f"{counts.file}: {' of '.join(filter(None, [outcome, stratum]))} has no case that is sure, so it has no "
            f"rate to adjust. Leave it out{', or remove `apart`' if stratum else ''}."
        )
    order, level = np.argsort(cell[counted], kind="stable"), low.sum() / size.sum()
    parts = AreaCells(cell[counted], weights[counted] / size[cell[counted]], cells.low[counted], cells.high[counted])
    low, high = (np.where(size > 0, end.round(9), np.nan) for end in (low, high))
    observed = Observed(low, high, parts.only(order))
    known = total(people, everyone)
    unit = level * np.divide(total(weights, everyone), known, np.ones(len(known)), where=known > 0)
    labels, years = (list(counts.periods), counts.middles) if by_period else ([""], np.zeros(1))
    return Grid(
        outcome, stratum, labels, years, known.reshape(shape), unit.reshape(shape), Poisson(level * size), observed
    )


def grids(counts: Counts, bands: Bands, options: Adjusted, timed: bool) -> Iterator[Grid]:
    """One for each outcome, and each stratum of it that is kept apart and has people.

    `timed` says whether the config names a column of periods.
    """
    if ages := [name for name in options.apart if name not in counts.levels]:
        raise InputError(
            f"{counts.file}: `apart` has the ages ({ages[0]}). Their rates are in by_age.csv; remove them."
        )
    columns = [[f"{name} {level}" for level in counts.levels[name]] for name in options.apart]
    strata = np.array([", ".join(words) for words in zip(*columns, strict=True)] or [""] * len(counts.strata))
    by_period = timed and options.periods == "apart" and counts.outcomes[next(iter(counts.outcomes))].low.shape[2] > 1
    if by_period and not counts.times:
        raise InputError(
            f"{counts.file}: `adjusted` cannot tell when the periods are. Write them as years, ranges of years or "
            "dates, or set `periods: pooled`."
        )
    for outcome, cells in counts.outcomes.items():
        in_use = bands.members.any(axis=0) & (cells.exposure > 0).any(axis=(0, 2, 3))
        for stratum in dict.fromkeys(strata[in_use].tolist()):
            chosen = in_use & (strata == stratum)
            if empty := [age for age, own in zip(bands.ages, bands.members, strict=True) if not (own & chosen).any()]:
                raise InputError(
                    f"{counts.file}: {' of '.join(filter(None, [outcome, stratum]))} has no people aged "
                    f"{listing(empty)}, though others have. Give it a study of its own."
                )
            yield _grid(
                counts.within_span(outcome) if by_period else counts, outcome, stratum, chosen, bands, by_period
            )


def range_weights(bands: Bands, labels: list[str], file: str) -> tuple[list[str], Floats]:
    """The ages that each range spans, and ranges x bands of the standard's weights."""
    starts, ends = np.array(bands.ages).T
    spans = [AgeGroup(starts[0], ends[-1]) if label == ALL else parse_age(label) for label in labels]
    weights = []
    for label, span in zip(labels, spans, strict=True):
        if not span or span.start not in starts or span.end not in ends:
            raise InputError(
                f"{file}: the ages {label} cannot be made from the groups that the counts and the standard share "
                f"({listing(bands.ages, 25)}). Change `adjusted.ages`."
            )
        inside = bands.weights * (starts >= span.start) * (ends <= span.end)
        weights.append(inside / inside.sum())
    return list(map(str, spans)), np.array(weights)
