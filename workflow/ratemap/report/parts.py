"""What a report is made from, and what an analysis adds to it. All text is plain; the template escapes it.

A section holds results by area only. The coordinates or rows of individuals must never enter one.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ratemap.arrays import Bools
from ratemap.io.results import select_outcome
from ratemap.report.layers import Layer
from ratemap.smoothers.interface import Method

Tables = Mapping[str, pd.DataFrame]


def by_outcome(tables: Tables, listed_in: str) -> Iterator[tuple[str, Tables]]:
    """Yield each outcome that is in the table `listed_in`, with its rows of every table."""
    return ((outcome, select_outcome(tables, outcome)) for outcome in tables[listed_in]["outcome"].unique())


@dataclass(frozen=True)
class StudyResults:
    """A study's stored results, from which each analysis writes its section."""

    title: str
    tables: Tables
    """The result tables by their path in the study's folder, without the extension, such as `geometry/areas`."""
    figures: Mapping[str, Sequence[Path]]
    """The PNG files of each analysis."""
    run: Mapping[str, Any]
    """The content of run.json."""
    options: Any
    """The study's config."""
    suppress_below: int | None = None
    """The count below which counts are suppressed, in the report for publishing, and otherwise None."""
    periods: Sequence[str] = ()
    """The labels of the counts' periods, in order."""

    @property
    def outcomes(self) -> list[str]:
        """Return the names of the outcomes in the study's counts or measurements, if it has any."""
        return self.tables["ledger"]["outcome"].unique().tolist() if "ledger" in self.tables else []


def claims_made(**claims: object) -> list[str]:
    """Return the kinds of claim whose condition holds. A finding that only describes the results makes none.

    Each kind has a simulation in tests/claims, and a row in docs/validation.md with its error rate.
    """
    return [name for name, holds in claims.items() if holds]


class Finding(NamedTuple):
    """One result about an outcome, in plain words."""

    outcome: str
    lead: str
    """The result in one sentence, which may become a headline."""
    text: str = ""
    points: Sequence[str] = ()
    """The items of a list under the text."""
    claims: Sequence[str] = ()
    """The kinds of claim that it makes, which chance could make false. Every finding gives them by `claims_made`."""
    question: str = ""
    """The question that it answers, if another analysis may answer that too. Only one analysis's answer is kept."""
    tested: bool = False
    """Whether its error rate was measured on this map. It then stands first, and replaces other answers."""
    answers: bool = True
    """Whether it gives an answer, and does not merely say that its question cannot be answered."""

    @staticmethod
    def failure(outcome: str, lead: str) -> "Finding":
        """Return the finding that stands in for the results of a failed fit, and points to its warning."""
        return Finding(outcome, lead, "See the warnings.", claims=claims_made())


class Listing(NamedTuple):
    """A small table, with a note on how to read it."""

    caption: str
    note: str
    rows: Sequence[Mapping[str, str]]


class View(NamedTuple):
    """What the map and table show for one outcome and method. Views of the same two are merged."""

    outcome: str
    method: Method | str
    """The options of a smoother, or the heading of another model."""
    layers: Mapping[str, tuple[Layer, pd.Series]]
    """The layers by key, each with its values. The estimate and its limits are `risk`, `lower` and `upper`."""
    warning: str = ""
    overall: pd.Series | None = None
    """The whole study's value by period. A layer may then have one period's areas after another's."""
    times: Sequence[float] = ()
    """The position in time of each of those periods."""


class Outline(NamedTuple):
    """A line around some areas, on all the maps of an outcome."""

    outcome: str
    label: str
    areas: Bools
    high: bool
    """Whether their rate is high, rather than low."""


@dataclass
class Section:
    """Everything that one analysis adds to the report."""

    title: str
    introduction: str
    captions: Mapping[str, str] = field(default_factory=dict)
    """The figures' captions in order, by the part of the file name before any underscore. Others are not shown."""
    main_figures: Sequence[str] = ()
    """Any figures that go ahead of that order, by prefix or whole name. The section opens with its first figure."""
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    views: list[View] = field(default_factory=list)
    outlines: list[Outline] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    diagnostics: list[Listing] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    """Sentences for a paper's methods. The works that they cite, in the words of `REFERENCES`, are listed below."""
    uses: Sequence[str] = ()
    """What the analysis rests on, for the page to explain: `neighbours`, `expected` (counts), or the `standard_ages`
    of direct standardisation."""
    size: str = ""
    """What it analysed if that is not areas, such as '900 subjects'."""

    def add_view(self, view: View, source: str) -> None:
        """Add a view, and list its warning, if it has one, as that of `source`."""
        self.views.append(view)
        if view.warning:
            self.warnings.append(f"{source}: {view.warning}")
