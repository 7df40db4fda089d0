"""The study's strata, and how another table's strata are matched to them."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError
from ratemap.ingest.table.keys import Factor, Label, Level, Levels, level_order, read_factor
from ratemap.io.ages import AgeGroup
from ratemap.io.table import Table

_AGE_NAME = re.compile(r"(?<![a-z])age(s|gr[a-z]*|cat|band|cl[a-z]*)?(?![a-z])", re.I)


def find_age_column(strata: Sequence[str], age_column: str | None = None) -> int | None:
    """Return the position among `strata` of `age_column`, or else of the first column that is named like ages."""
    if age_column:
        return strata.index(age_column)
    return next((position for position, name in enumerate(strata) if _AGE_NAME.search(name)), None)


def is_demographic(column: str) -> bool:
    """Return whether a column's name says that it splits the population, as sex, age and ethnicity do."""
    return bool(re.search(r"(?<![a-z])(sex|gender|age|race|ethnic|hispanic)", column, re.I))


def read_strata(table: Table, columns: Sequence[str], age_position: int | None) -> list[Factor]:
    """Return a factor for each column of strata, with the one at `age_position` read as age groups."""
    return [read_factor(table, column, position == age_position) for position, column in enumerate(columns)]


def widen_age_groups(factor: Factor, wide_levels: Sequence[Level], file: str) -> Factor:
    """Return the factor with each age group replaced by the one of `wide_levels` that contains it.

    The narrow groups that overlap a wide one must make it up exactly.
    """
    widened = list(factor.levels)
    narrow_groups = [level for level in factor.levels if isinstance(level, AgeGroup)]
    for wide in (level for level in wide_levels if isinstance(level, AgeGroup)):
        parts = [part for part in narrow_groups if part.start < wide.end and wide.start < part.end]
        has_gap = any(younger.end != older.start for younger, older in pairwise(parts))
        if parts and (has_gap or (parts[0].start, parts[-1].end) != wide):
            raise InputError(
                f"{file}: the age groups {', '.join(map(str, parts))} do not add up to the cases' group {wide}. "
                "Use groups that nest."
            )
        widened = [wide if level in parts else level for level in widened]
    levels = sorted(set(widened), key=level_order)
    return Factor(np.array([levels.index(level) for level in widened])[factor.codes], levels)


class Strata:
    """The study's strata in sorted order. Each member has a level for each of the columns."""

    def __init__(self, columns: Sequence[str], age_position: int | None, members: Sequence[Levels]) -> None:
        """Store the strata's columns and their distinct combinations of levels, sorted with ages in order."""
        self.columns = columns
        self.age_position = age_position
        self.members = sorted(set(members), key=lambda member: list(map(level_order, member)))

    def positions(self, members: Sequence[Levels]) -> Ints:
        """Return the position of each of the given strata, or -1 for one that the study lacks."""
        position = {member: number for number, member in enumerate(self.members)}
        return np.array([position.get(member, -1) for member in members], np.int64)

    def describe(self, member: Levels) -> str:
        """Return a stratum in words, such as "age '0-39' and sex 'f'"."""
        return " and ".join(f"{name} '{level}'" for name, level in zip(self.columns, member, strict=True))

    def levels(self) -> dict[str, list[str]]:
        """Return each stratum's label in each column except that of ages, with one spelling for each level."""
        labels = {}
        for name, levels in zip(self.columns, zip(*self.members, strict=True), strict=True):
            if not any(isinstance(level, AgeGroup) for level in levels):
                spellings = {level: level.spelling if isinstance(level, Label) else str(level) for level in levels}
                labels[name] = [spellings[level] for level in levels]
        return labels

    def ages(self) -> Floats:
        """Return the start and end of each stratum's age group as strata x 2, with NaN where it has none."""
        age_groups = [[level for level in member if isinstance(level, AgeGroup)] for member in self.members]
        return np.array([groups[0] if groups else (np.nan, np.nan) for groups in age_groups], float)
