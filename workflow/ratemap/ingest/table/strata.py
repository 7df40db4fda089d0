"""The study's strata, and matching another table's rows to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from ratemap.arrays import Floats, Ints
from ratemap.errors import InputError
from ratemap.ingest.table.keys import Factor, Label, Level, combine, in_order
from ratemap.io.ages import AgeGroup

Stratum = tuple[Level, ...]


def combinations(factors: Sequence[Factor], rows: int) -> tuple[Ints, list[Stratum]]:
    """Each row's position in the list of the combinations of levels in use."""
    codes = combine([factor.codes for factor in factors], rows)
    examples = np.empty(codes.max(initial=-1) + 1, np.int64)
    examples[codes] = np.arange(rows)
    return codes, [tuple(factor.levels[factor.codes[row]] for factor in factors) for row in examples]


def nested_in(fine: Factor, levels: Sequence[Level], place: str) -> Factor:
    """The factor with each age group widened to the one of `levels` that holds it."""
    widened = list(fine.levels)
    for wide in (level for level in levels if isinstance(level, AgeGroup)):
        parts = [
            part
            for part in fine.levels
            if isinstance(part, AgeGroup) and part.start < wide.end and wide.start < part.end
        ]
        if parts and (
            (parts[0].start, parts[-1].end) != wide or any(one.end != other.start for one, other in pairwise(parts))
        ):
            raise InputError(
                f"{place}: the age groups {', '.join(map(str, parts))} do not add up to the cases' group {wide}. "
                "Use groups that nest."
            )
        widened = [wide if level in parts else level for level in widened]
    merged = in_order(set(widened))
    return Factor(np.array([merged.index(level) for level in widened])[fine.codes], merged)


@dataclass(frozen=True)
class Strata:
    names: Sequence[str]
    members: list[Stratum]

    @classmethod
    def of(cls, names: Sequence[str], members: set[Stratum]) -> Self:
        return cls(names, sorted(members, key=lambda member: [(isinstance(level, str), level) for level in member]))

    def positions(self, members: Sequence[Stratum]) -> Ints:
        known = {member: position for position, member in enumerate(self.members)}
        return np.array([known.get(member, -1) for member in members], np.int64)

    def describe(self, member: Stratum) -> str:
        return " and ".join(f"{name} '{level}'" for name, level in zip(self.names, member, strict=True))

    def levels(self) -> dict[str, list[str]]:
        """Of each column but the ages, in one spelling."""
        columns = zip(self.names, zip(*self.members, strict=True), strict=True)
        found = {}
        for name, own in columns:
            if not any(isinstance(level, AgeGroup) for level in own):
                spellings = {level: level.spelling if isinstance(level, Label) else str(level) for level in own}
                found[name] = [spellings[level] for level in own]
        return found

    def ages(self) -> Floats:
        groups = [[level for level in member if isinstance(level, AgeGroup)] for member in self.members]
        return np.array([found[0] if found else (np.nan, np.nan) for found in groups], float)
