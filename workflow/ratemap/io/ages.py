"""Parsing of age groups, which are identified by their bounds and never by their position in a table."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ratemap.errors import InputError
from ratemap.io.table import fold_text

_FILLER = re.compile(r"\b(?:ages?d?|years?|yrs?|old)\b|(?<=\d)(?:years?|yrs?|y)\b|^(?:age_?|y_?|x)(?=\d|lt|ge)|of age")
# Plain integers that go no higher than this are more likely to number the groups than to be ages.
_MAX_GROUP_CODE = 25
_MIN_OPEN_ENDED_AGE = 65


class AgeGroup(NamedTuple):
    """The ages from `start` up to but not including `end`, in years. An open-ended group has an infinite `end`."""

    start: float
    end: float

    def __str__(self) -> str:
        """Return the age group's label, such as "0", "5-9" or "85+"."""
        if self.end == math.inf:
            return f"{self.start:g}+"
        return f"{self.start:g}" if self.end == self.start + 1 else f"{self.start:g}-{self.end - 1:g}"


def parse_age(label: str) -> AgeGroup | None:
    """Return the age group that a label such as '5-9 years', '<1' or '85+' names, or None if it names none."""
    text = " ".join(_FILLER.sub(" ", fold_text(label)).split())
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    age = r"(\d{1,3})"
    if match := re.fullmatch(rf"\[{age}, ?(\d{{1,3}}|inf)\)", text):
        return AgeGroup(int(match[1]), float(match[2]))
    if match := re.fullmatch(rf"{age} ?(?:-|to|through|\.|_) ?{age}", text):
        return AgeGroup(int(match[1]), int(match[2]) + 1) if int(match[2]) >= int(match[1]) else None
    if match := re.fullmatch(rf"(?:<|under|less than|below|lt)[ ._]?{age}", text):
        return AgeGroup(0, int(match[1]))
    if match := re.fullmatch(rf"(?:<=|≤) ?{age}|{age} (?:and|or) (?:under|younger|less)", text):
        return AgeGroup(0, int(match[1] or match[2]) + 1)
    and_over = r"\+|plus|(?:and|or|&)[ ._](?:over|older|above|up|more)"
    if match := re.fullmatch(rf"{age}[ ._]?(?:{and_over})|(?:>=|≥|ge) ?{age}", text):
        return AgeGroup(int(match[1] or match[2]), math.inf)
    if match := re.fullmatch(rf"(?:>|over)[ ._]?{age}", text):
        return AgeGroup(int(match[1]) + 1, math.inf)
    return AgeGroup(int(text), int(text) + 1) if re.fullmatch(age, text) else None


def _from_lower_bounds(labels: Sequence[str], groups: Iterable[AgeGroup], starts: list[int]) -> dict[str, AgeGroup]:
    """Return the groups of the integer labels, when those are lower bounds such as 0, 5, 10.

    The last one ends where the next labelled group starts. With none after it, it is open-ended if it is old enough,
    and otherwise as wide as the one before it.
    """
    last_end = math.inf if starts[-1] >= _MIN_OPEN_ENDED_AGE else 2 * starts[-1] - starts[-2]
    last_end = min((group.start for group in groups if group.start > starts[-1]), default=last_end)
    ends = dict(zip(starts, [*starts[1:], last_end], strict=True))
    return {label: AgeGroup(int(label), ends[int(label)]) for label in labels if label.isdecimal()}


def _with_exclusive_ends(groups: dict[str, AgeGroup]) -> dict[str, AgeGroup]:
    """Return the groups with their upper bounds read as exclusive, if the labels run like '5-10', '10-15'."""
    spans = sorted({group for group in groups.values() if group.start > 0 and group.end - group.start > 1})
    if len(spans) < 2 or any(younger.end != older.start + 1 for younger, older in pairwise(spans)):
        return groups
    bounds = {group.start for group in groups.values()} | {spans[-1].end - 1}
    return {
        label: AgeGroup(group.start, group.end - 1) if group.end - 1 in bounds - {group.start} else group
        for label, group in groups.items()
    }


def parse_ages(labels: Sequence[str], place: str) -> list[AgeGroup | None]:
    """Return the age group of each of one table's labels, or None for a label that is not an age group.

    Each label is read in the light of the others. Groups that overlap raise an InputError that begins with `place`.
    """
    if all(label.isdecimal() for label in labels) and max(map(int, labels)) <= _MAX_GROUP_CODE:
        return [None] * len(labels)
    groups = {label: group for label in labels if (group := parse_age(label))}
    starts = sorted(int(label) for label in labels if label.isdecimal())
    are_lower_bounds = len(starts) > 3 and all(start == 1 or start % 5 == 0 for start in starts)
    if are_lower_bounds and all(label.isdecimal() or group.start >= starts[-1] for label, group in groups.items()):
        groups |= _from_lower_bounds(labels, groups.values(), starts)
    ends = {group.end for group in groups.values()}
    for label, group in groups.items():
        # After 65-84, ">85" means 85 and over.
        if re.match(r">|over", fold_text(label)) and group.start - 1 in ends and group.start not in ends:
            groups[label] = AgeGroup(group.start - 1, math.inf)
    if "1" in groups and AgeGroup(1, 5) in groups.values():
        # Beside "1-4", the label "1" is CDC WONDER's code for infants.
        groups["1"] = AgeGroup(0, 1)
    groups = _with_exclusive_ends(groups)
    label_of = {groups[label]: label for label in labels if label in groups}
    for younger, older in pairwise(sorted(label_of)):
        if older.start < younger.end:
            raise InputError(
                f"{place}: age groups '{label_of[younger]}' and '{label_of[older]}' overlap, so people would be "
                "counted twice. Keep one set of groups."
            )
    return [groups.get(label) for label in labels]


def age_label_error(place: str, label: str) -> InputError:
    """Return the error for a label that is not an age group. Its message begins with `place`."""
    looks_like_date = re.search(r"\d{4}-\d\d-\d\d|jan|feb|apr|may|sep|oct", label.lower())
    cure = "A spreadsheet may have turned it into a date." if looks_like_date else "Write groups as <1, 5-9 or 85+."
    return InputError(f"{place}: '{label}' is not an age group with bounds. {cure}")
