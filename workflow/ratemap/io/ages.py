"""Age groups, which are known by their bounds and never by their position."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ratemap.errors import InputError
from ratemap.io.table import fold

_FILLER = re.compile(r"\b(?:ages?d?|years?|yrs?|old)\b|(?<=\d)(?:years?|yrs?|y)\b|^(?:age_?|y_?|x)(?=\d|lt|ge)|of age")
# So few plain numbers are more likely to number the groups than to be ages.
_MOST_GROUP_CODES = 25
_OPEN_FROM = 65


class AgeGroup(NamedTuple):
    """From `start` up to but not including `end`, in years."""

    start: float
    end: float

    def __str__(self) -> str:
        if self.end == math.inf:
            return f"{self.start:g}+"
        return f"{self.start:g}" if self.end == self.start + 1 else f"{self.start:g}-{self.end - 1:g}"


def parse_age(label: str) -> AgeGroup | None:
    text = " ".join(_FILLER.sub(" ", fold(label)).split())
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    number = r"(\d{1,3})"
    if found := re.fullmatch(rf"\[{number}, ?(\d{{1,3}}|inf)\)", text):
        return AgeGroup(int(found[1]), float(found[2]))
    if found := re.fullmatch(rf"{number} ?(?:-|to|through|\.|_) ?{number}", text):
        return AgeGroup(int(found[1]), int(found[2]) + 1) if int(found[2]) >= int(found[1]) else None
    if found := re.fullmatch(rf"(?:<|under|less than|below|lt)[ ._]?{number}", text):
        return AgeGroup(0, int(found[1]))
    if found := re.fullmatch(rf"(?:<=|≤) ?{number}|{number} (?:and|or) (?:under|younger|less)", text):
        return AgeGroup(0, int(found[1] or found[2]) + 1)
    if found := re.fullmatch(
        rf"{number}[ ._]?(?:\+|plus|(?:and|or|&)[ ._](?:over|older|above|up|more))|(?:>=|≥|ge) ?{number}", text
    ):
        return AgeGroup(int(found[1] or found[2]), math.inf)
    if found := re.fullmatch(rf"(?:>|over)[ ._]?{number}", text):
        return AgeGroup(int(found[1]) + 1, math.inf)
    return AgeGroup(int(text), int(text) + 1) if re.fullmatch(number, text) else None


def _from_first_years(labels: Sequence[str], groups: list[AgeGroup | None], starts: list[int]) -> list[AgeGroup | None]:
    """For 0, 5, 10 and so on. The last is open if it is old enough, and nothing follows it."""
    later = [group.start for group in groups if group and group.start > starts[-1]]
    last = min(later) if later else math.inf if starts[-1] >= _OPEN_FROM else 2 * starts[-1] - starts[-2]
    ends = dict(zip(starts, [*starts[1:], last], strict=True))
    return [
        AgeGroup(int(label), ends[int(label)]) if label.isdecimal() else group
        for label, group in zip(labels, groups, strict=True)
    ]


def _closing_gap(label: str, group: AgeGroup | None, ends: set[float]) -> AgeGroup | None:
    """After 65-84, ">85" means from 85."""
    if group and re.match(r">|over", fold(label)) and group.start - 1 in ends and group.start not in ends:
        return AgeGroup(group.start - 1, math.inf)
    return group


def parse_ages(labels: Sequence[str], place: str) -> list[AgeGroup | None]:
    """One table's labels as groups that do not overlap; None for a label that is not an age group."""
    if all(label.isdecimal() for label in labels) and max(map(int, labels)) <= _MOST_GROUP_CODES:
        return [None] * len(labels)
    groups = [parse_age(label) for label in labels]
    starts = sorted(int(label) for label in labels if label.isdecimal())
    among_them = any(
        group and starts and group.start < starts[-1] and not label.isdecimal()
        for label, group in zip(labels, groups, strict=True)
    )
    if len(starts) > 3 and all(start == 1 or start % 5 == 0 for start in starts) and not among_them:
        groups = _from_first_years(labels, groups, starts)
    ends = {group.end for group in groups if group}
    groups = [_closing_gap(label, group, ends) for label, group in zip(labels, groups, strict=True)]
    if "1" in labels and AgeGroup(1, 5) in groups:
        # CDC WONDER's code for infants.
        groups = [AgeGroup(0, 1) if label == "1" else group for label, group in zip(labels, groups, strict=True)]
    spans = sorted({group for group in groups if group and group.start > 0 and group.end - group.start > 1})
    if len(spans) > 1 and all(one.end == following.start + 1 for one, following in pairwise(spans)):
        # "5-10, 10-15": each ends where the next starts.
        bounds = {group.start for group in groups if group} | {spans[-1].end - 1}
        groups = [
            AgeGroup(group.start, group.end - 1) if group and group.end - 1 in bounds - {group.start} else group
            for group in groups
        ]
    named = {group: label for label, group in zip(labels, groups, strict=True) if group}
    for one, following in pairwise(sorted(named)):
        if following.start < one.end:
            raise InputError(
                f"{place}: age groups '{named[one]}' and '{named[following]}' overlap, so people would be counted "
                "twice. Keep one set of groups."
            )
    return groups


def not_an_age(place: str, label: str) -> InputError:
    spoiled = re.search(r"\d{4}-\d\d-\d\d|jan|feb|apr|may|sep|oct", label.lower())
    cure = "A spreadsheet may have turned it into a date." if spoiled else "Write groups as <1, 5-9 or 85+."
    return InputError(f"{place}: '{label}' is not an age group with bounds. {cure}")
