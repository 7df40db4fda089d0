"""Standard populations for directly standardised rates."""

import math
from itertools import pairwise

import numpy as np

from ratemap.ingest.table.keys import read_factor, refuse_repeats
from ratemap.io.ages import AgeGroup, age_label_error
from ratemap.io.numbers import read_amounts
from ratemap.io.record import Record
from ratemap.io.sources import StandardName, StandardTable
from ratemap.io.tables.read import read_table
from ratemap.io.tables.totals import without_totals

Standard = dict[AgeGroup, float]
"""The population of each age group, in any unit."""


def _standard(starts: list[int], populations: str) -> Standard:
    """Return a standard population by age group, from the groups' lower bounds and their space-separated sizes."""
    groups = (AgeGroup(*bounds) for bounds in pairwise([*starts, math.inf]))
    return dict(zip(groups, map(float, populations.split()), strict=True))


STANDARDS: dict[StandardName, Standard] = {
    # The 2000 US standard million in 19 groups (National Center for Health Statistics).
    "us2000": _standard(
        [0, 1, *range(5, 90, 5)],
        "13818 55317 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 34264 31773 26999 "
        "17842 15508",
    ),
    # The WHO world standard for 2000-2025 (Ahmad and others 2001). As published, it adds up to 100,035.
    "who": _standard(
        list(range(0, 105, 5)),
        "8860 8690 8600 8470 8220 7930 7610 7150 6590 6040 5370 4550 3720 2960 2210 1520 910 440 150 40 5",
    ),
    # The European standard population of 2013 (Eurostat).
    "europe2013": _standard(
        [0, 1, *range(5, 100, 5)],
        "1000 4000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 2500 1500 800 200",
    ),
}


def read_standard(source: StandardName | StandardTable, record: Record) -> Standard:
    """Return a built-in standard population by its name, or read the user's from a table."""
    if isinstance(source, str):
        return STANDARDS[source]
    table = read_table(source, record, [source.age, source.population])
    age = table.find(source.age, "standard.age", record)
    column = table.find(source.population, "standard", record)
    table = without_totals(table, None, [age], record)
    codes, levels = read_factor(table, age, is_age=True)
    refuse_repeats(table, codes, [age], [column])
    population = read_amounts(table, column, source, record).values
    table.refuse(~(population > 0), column, "a standard population must be above 0.")
    standard = {}
    for level, weight in zip(levels, population[np.argsort(codes)], strict=True):
        if isinstance(level, str):
            raise age_label_error(f"{table.file}, column '{age}'", level)
        standard[level] = float(weight)
    return standard
