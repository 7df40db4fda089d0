"""What the report says of the inputs: the ledger, the repairs and the warnings."""

import re
from collections.abc import Collection, Iterable
from functools import partial
from pathlib import PurePath

import pandas as pd

from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.ledger import ledger_as_text
from ratemap.report.formatting import prose_list
from ratemap.report.parts import Listing, StudyResults

_SENTENCE_END = re.compile(r"(?<=[^A-Z]\.) (?=[A-Z`\d\u2026])")


def _without_numbers(text: str, names: Iterable[str]) -> str:
    """Replace each number in a message by an ellipsis, except within the `names`.

    A name that is only digits could also be a count, so it is kept only after "of".
    """
    kept = [re.escape(name) if re.search(r"[^\W\d]", name) else f"(?<=of ){re.escape(name)}" for name in names]
    alternatives = [rf"(?<!\w){name}(?!\w)" for name in sorted(kept, key=len, reverse=True)]
    pattern = "|".join([*alternatives, r"(\d+(?:[.,]\d+)*)"])
    text = re.sub(pattern, lambda match: "\u2026" if match[1] else match[0], text)
    text = re.sub(r" \(\u2026(, \u2026| and \u2026 more)*\)|(?<=\u2026)(, \u2026)+", "", text)
    # A singular would say that the number is 1.
    return re.sub(r"(\u2026 (case|suppressed count))\b", r"\1s", text)


def _public_names(study: StudyResults) -> set[str]:
    """Return the names of the study's files, outcomes and columns, whose digits disclose nothing."""
    names = {PurePath(file).name for file in study.run["inputs"]}
    if counts := study.options.by_area:
        names |= {*study.tables["ledger"]["outcome"], *counts.key_columns, *counts.number_columns}
    return names


def ledger_table(study: StudyResults) -> Listing | None:
    """Return the table that accounts for every case or row of the input, or None if the study has no ledger."""
    if "ledger" not in study.tables:
        return None
    rows = ledger_as_text(study.tables["ledger"]).to_dict("records")
    if study.options.measurements:
        return Listing("Where the rows went", "", rows)
    note = "Compare these totals with the source's. A range counts each suppressed cell at its least and at its most."
    return Listing("Where the cases went", "" if study.suppress_below else note, rows)


def input_notes(study: StudyResults) -> pd.DataFrame:
    """Return the repairs, notes and warnings on the inputs, with files named without their folders.

    For publishing, plain notes are dropped, and the numbers in the other messages are withheld.
    """
    notes = study.tables["repairs"]
    notes = notes.assign(file=notes["file"].map(lambda file: PurePath(file).name))
    for file in study.run["inputs"] if len(notes) else ():
        notes["message"] = notes["message"].str.replace(file, PurePath(file).name, regex=False)
    if study.suppress_below:
        # A message may quote a cell, or count the cases that were left out.
        notes = notes[notes["level"] != "note"]
        notes["message"] = notes["message"].map(partial(_without_numbers, names=_public_names(study)))
    return notes


def warning_lines(warnings: Iterable[str]) -> list[str]:
    """Return each warning's first sentence, which says what is wrong. Fits that did not converge come first."""
    lines = dict.fromkeys(_SENTENCE_END.split(text)[0] for text in warnings)
    return sorted(lines, key=lambda line: "NOT CONVERGED" not in line)


def standardisation_note(counts: CountsSource | None, used: Collection[str]) -> str:
    """Return a sentence on what the estimates are standardised for, or an empty string if that is not known.

    `used` has what the sections declare in `uses`. Expected counts allow for every stratum, but direct standardisation
    allows only for age: it pools the other strata, or keeps them apart.
    """
    if not counts or counts.gives_expected:
        return ""
    if not counts.strata:
        return "Not standardised for age."
    text = f"Standardised for {prose_list(counts.strata)}"
    if "standard_ages" in used and len(counts.strata) > 1:
        text = f"{text}, but the age-adjusted estimates only for age" if "expected" in used else "Standardised for age"
    return f"{text}."


def privacy_note(study: StudyResults) -> str:
    """Return a sentence on whether small counts are suppressed, or an empty string if that does not apply."""
    options = study.options
    below = study.suppress_below
    if options.counts and below and below > 1:
        return f"For publishing: counts above 0 and below {below} were suppressed before any estimate was made."
    if options.measurements and options.measurements.size and below:
        withheld = f"values that rest on fewer than {below} people were withheld"
        return f"For publishing: {withheld} before any estimate was made."
    return "Small counts are not hidden here." if (options.counts or options.subjects) and not below else ""
