"""What the report says of the inputs: the ledger, the repairs and the warnings."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import PurePath

import pandas as pd

from ratemap.ingest.ledger import in_words
from ratemap.report.parts import Listing, StudyResults
from ratemap.report.words import series

_SENTENCE_END = re.compile(r"(?<=[^A-Z]\.) (?=[A-Z`\d\u2026])")


def _without_numbers(text: str, names: Iterable[str]) -> str:
    """Names keep their digits. One that is only digits could be a count, unless it follows "of"."""
    kept = [re.escape(name) if re.search(r"[^\W\d]", name) else f"(?<=of ){re.escape(name)}" for name in names]
    pattern = "|".join(
        [*(rf"(?<!\w){name}(?!\w)" for name in sorted(kept, key=len, reverse=True)), r"(\d+(?:[.,]\d+)*)"]
    )
    text = re.sub(pattern, lambda found: "\u2026" if found[1] else found[0], text)
    text = re.sub(r" \(\u2026(, \u2026| and \u2026 more)*\)|(?<=\u2026)(, \u2026)+", "", text)
    # A singular would say that the number is 1.
    return re.sub(r"(\u2026 (case|suppressed count))\b", r"\1s", text)


def _names(study: StudyResults) -> set[str]:
    """Of the study's files, outcomes and columns."""
    names = {PurePath(file).name for file in study.run["inputs"]}
    if counts := study.options.by_area:
        names |= {*study.tables["ledger"]["outcome"], *counts.key_columns, *counts.number_columns}
    return names


def ledger(study: StudyResults) -> Listing | None:
    if "ledger" not in study.tables:
        return None
    note = "Compare these totals with the source's. A range counts each hidden cell at its least and at its most."
    if study.options.measurements:
        return Listing("Where the rows went", "", in_words(study.tables["ledger"]).to_dict("records"))
    return Listing(
        "Where the cases went", "" if study.hidden_below else note, in_words(study.tables["ledger"]).to_dict("records")
    )


def input_notes(study: StudyResults) -> pd.DataFrame:
    notes = study.tables["repairs"]
    notes = notes.assign(file=notes["file"].map(lambda file: PurePath(file).name))
    for file in study.run["inputs"] if len(notes) else ():
        notes["message"] = notes["message"].str.replace(file, PurePath(file).name, regex=False)
    if study.hidden_below:
        # A message may quote a cell, or count the cases that were left out.
        notes = notes[notes["level"] != "note"]
        notes["message"] = notes["message"].map(partial(_without_numbers, names=_names(study)))
    return notes


def warning_lines(warnings: Iterable[str]) -> list[str]:
    """Each one's first sentence, which says what is wrong. A fit that failed comes first."""
    lines = dict.fromkeys(_SENTENCE_END.split(text)[0] for text in warnings)
    return sorted(lines, key=lambda line: "NOT CONVERGED" not in line)


def adjustment(study: StudyResults) -> str:
    """What the comparison of areas allows for, if the counts say."""
    counts = study.options.counts
    if not counts or counts.gives_expected:
        return ""
    return f"Standardised for {series(counts.strata)}." if counts.strata else "Not standardised for age."


def privacy(study: StudyResults) -> str:
    options, below = study.options, study.hidden_below
    if options.counts and below and below > 1:
        return f"For publishing: counts above 0 and below {below} were suppressed before any estimate was made."
    if options.measurements and options.measurements.size and below:
        return (
            f"For publishing: values that rest on fewer than {below} people were withheld before any estimate was made."
        )
    return "Small counts are not hidden here." if (options.counts or options.subjects) and not below else ""
