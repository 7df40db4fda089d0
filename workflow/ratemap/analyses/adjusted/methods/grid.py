"""Arrange one outcome's counts by area, period and age band.

A *rate* here is per person: for counts with denominators, it is a proportion. A cell of the grid pools the table's
cells, which are called its *parts*: narrower ages, and the strata and periods that are not kept apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from ratemap.analyses.adjusted.options import ALL, Adjusted
from ratemap.arrays import Bools, Floats, Ints, sums_by
from ratemap.errors import InputError, listing
from ratemap.families.base import CountFamily
from ratemap.families.likelihood import Likelihood
from ratemap.families.registry import choose_family, count_family, family_class
from ratemap.ingest.bands import Bands
from ratemap.ingest.cell_rates import fit_cell_rates
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import AreaCells, Observed
from ratemap.io.ages import AgeGroup, parse_age

# No stratum's rate, or odds, is taken as less than a fiftieth of its band's.
_MIN_OFFSET = np.log(0.02)


@dataclass(frozen=True)
class Grid:
    """A grid has one outcome's cells as areas x periods x bands. Its families and counts have them flattened."""

    outcome: str
    stratum: str
    """The levels of the strata that are kept apart, in words."""
    periods: list[str]
    years: Floats
    """The middle of each period."""
    population: Floats
    """Each cell's population or denominator, which is 0 where it is unknown."""
    observed: Observed
    family: CountFamily
    """The family of the parts that have a count, which is the one that is fitted."""
    population_family: CountFamily
    """The family of all the parts, scaled to one person in each cell, so that its `size` is the baseline rate."""

    @cached_property
    def likelihood(self) -> Likelihood:
        """Return the likelihood of the cells' counts."""
        return self.family.likelihood(self.observed)

    def rates(self, effects: Floats) -> Floats:
        """Return the rate in each cell's whole population, as ... x areas x periods x bands, from ... x cells."""
        rates = self.population_family.risks(effects) * self.population_family.size
        return rates.reshape(*effects.shape[:-1], *self.population.shape)

    def rates_of_risks(self, risks: Floats) -> Floats:
        """Convert the cells' fitted relative risks to rates, as ... x areas x periods x bands.

        The risks cover only the parts of a cell that have a count, whereas the rates cover its whole population.
        """
        return self.rates(self.family.effects(risks))


def _stratum_offsets(cells: Cells, bands: Ints, family: type[CountFamily]) -> Floats:
    """Return each stratum's log rate ratio or log odds ratio to its band and period, as strata x periods x splits.

    They come from the whole study. `bands` has each stratum's band.
    """
    rates = fit_cell_rates(cells)[1]
    population = cells.exposure.sum(axis=0, where=cells.informative)
    offsets = np.zeros(rates.shape)
    for band in np.unique(bands):
        inside = bands == band
        total = population[inside].sum(axis=(0, 2), keepdims=True)
        weights = population[inside] / np.where(total > 0, total, np.nan)
        pooled = family.link((rates[inside] * weights).sum(axis=(0, 2), keepdims=True))
        offsets[inside] = family.link(rates[inside]) - np.where(np.isfinite(pooled), pooled, np.nan)
    return np.nan_to_num(np.maximum(offsets, _MIN_OFFSET), nan=0.0, posinf=-_MIN_OFFSET)


def _grid(counts: Counts, outcome: str, stratum: str, chosen: Bools, bands: Bands, by_period: bool) -> Grid:
    """Pool one outcome's counts in the `chosen` strata into a grid of areas x periods x age bands.

    A cell's parts share its effect, on top of their strata's offsets. A suppressed or missing part is thus allowed
    for, and the cell's rate is that of the area's actual mixture of strata.
    """
    cells = counts.outcomes[outcome].with_effective_ranges().only_strata(chosen)
    family = family_class(choose_family(None, cells.of_trials))
    counted = cells.informative
    band = bands.members.argmax(axis=0)[chosen]
    period = np.arange(cells.low.shape[2]) * by_period
    shape = len(counts.ids), period.max() + 1, len(bands.ages)
    cell = (cells.area[:, None, None] * shape[1] + period) * shape[2] + band[:, None]
    cell = np.broadcast_to(cell[..., None], cells.low.shape)
    population = np.nan_to_num(cells.exposure) * (counts.years or 1)

    def totals(values: Floats, parts: Bools) -> Floats:
        """Sum the values of the selected parts within each cell of area, period and age band."""
        return sums_by(cell[parts], values[parts], int(np.prod(shape)))

    crude = family.link(cells.low[counted].sum() / (population[counted].sum() or np.inf))
    if not np.isfinite(crude):
        raise InputError(
            f"{counts.file}: {' of '.join(filter(None, [outcome, stratum]))} has "
            f"{'no case that is sure' if crude < 0 else 'nothing but cases'}, so it has no {family.wording.noun} to "
            f"adjust. Leave it out{', or remove `apart`' if stratum else ''}."
        )
    cell_population = totals(population, population > 0)
    is_empty = (cell_population == 0)[cell]
    offsets = np.where(is_empty, 0, _stratum_offsets(cells, band, family))
    # The level only centres the intercept's vague prior. Each part's baseline rate is `relative` times as much.
    level = cells.low[counted].sum() / totals(population * np.exp(offsets), counted).sum()
    relative = family.inverse_link(family.link(level) + offsets) / family.inverse_link(family.link(level))

    def pool(sizes: Floats, parts: Bools) -> tuple[Floats, AreaCells]:
        """Return each cell's expected count at the baseline, and these parts in the order of their cells."""
        weighted = totals(sizes * relative, parts)
        fractions = (sizes * relative)[parts] / weighted[cell[parts]]
        denominators = sizes[parts] if family.has_denominators else None
        pooled = AreaCells(cell[parts], fractions, cells.low[parts], cells.high[parts], denominators)
        return level * weighted, pooled.subset(np.argsort(pooled.area, kind="stable"))

    expected, parts = pool(population, counted)
    low, high = (np.where(expected > 0, totals(bound, counted).round(9), np.nan) for bound in (cells.low, cells.high))
    # The parts of a cell without a population count equally, so that it too has a rate.
    weights = population + is_empty
    population_family = count_family(*pool(weights / totals(weights, weights > 0)[cell], weights > 0))
    periods = list(counts.periods) if by_period else [""]
    years = counts.midpoints if by_period else np.zeros(1)
    observed = Observed(low, high, parts)
    fitted = count_family(expected, parts)
    return Grid(outcome, stratum, periods, years, cell_population.reshape(shape), observed, fitted, population_family)


def grids(counts: Counts, bands: Bands, options: Adjusted, has_periods: bool) -> Iterator[Grid]:
    """Yield a grid for each outcome, and for each stratum of it that is kept apart and has a population.

    `has_periods` says whether the config names a column of periods.
    """
    if ages := [name for name in options.apart if name not in counts.levels]:
        raise InputError(
            f"{counts.file}: `apart` has the ages ({ages[0]}). Their rates are in by_age.csv; remove them."
        )
    columns = [[f"{name} {level}" for level in counts.levels[name]] for name in options.apart]
    strata = np.array([", ".join(words) for words in zip(*columns, strict=True)] or [""] * len(counts.strata))
    by_period = has_periods and options.periods == "apart" and next(iter(counts.outcomes.values())).low.shape[2] > 1
    if by_period and not counts.times:
        raise InputError(
            f"{counts.file}: `adjusted` cannot tell when the periods are. Write them as years, ranges of years or "
            "dates, or set `periods: pooled`."
        )
    for outcome, cells in counts.outcomes.items():
        in_use = bands.members.any(axis=0) & (cells.exposure > 0).any(axis=(0, 2, 3))
        for stratum in dict.fromkeys(strata[in_use].tolist()):
            chosen = in_use & (strata == stratum)
            if empty := list(compress(bands.ages, ~(bands.members & chosen).any(axis=1))):
                raise InputError(
                    f"{counts.file}: {' of '.join(filter(None, [outcome, stratum]))} has no people aged "
                    f"{listing(empty)}, though others have. Give it a study of its own."
                )
            within_span = counts.within_span(outcome) if by_period else counts
            yield _grid(within_span, outcome, stratum, chosen, bands, by_period)


def range_weights(bands: Bands, labels: list[str], file: str) -> tuple[list[str], Floats]:
    """Return the ages that each range spans, and the standard's weights as ranges x bands, each row summing to 1."""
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
