"""The invented inputs in tests/cases, read as `ratemap check` and the first jobs of a run would."""

from contextlib import chdir
from typing import NamedTuple

import pandas as pd
import yaml

from ratemap.config.model import Study
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.pipeline import read_counts
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.runtime.check import check_study
from sample_maps import ROOT

CASES = ROOT / "tests/cases"


class Reading(NamedTuple):
    """What `ratemap check` says of a study, and its counts if they could be read."""

    summary: str
    warnings: str
    notes: str
    problems: str
    counts: object = None
    table: pd.DataFrame = None
    """The table of expected counts by id, with `raw` as the unsmoothed SIR."""

    def rows(self, *columns):
        return self.table[list(columns)].to_numpy().tolist()

    @property
    def ledger(self):
        return self.counts.ledger_table().set_index("step")


def config_of(case, name=None, areas=None, **counts):
    """Return a study from a case's config, with keys added to its areas and its counts."""
    text = (CASES / case / "config.yaml").read_text(encoding="utf-8").replace("resources/", f"{ROOT}/resources/")
    studies = yaml.safe_load(text)["studies"]
    study = studies[name or next(iter(studies))]
    for block, more in (("areas", areas), ("counts", counts)):
        if more:
            study[block] |= more
    return study


def read_study(given, folder="."):
    """Check and read a study's options, with its paths relative to `folder`."""
    study = Study(**given)
    with chdir(folder):
        summary, record = check_study(study)
        warnings = "\n".join(note.message for note in record.notes if note.level == "warning")
        reading = Reading(summary, warnings, "\n".join(map(str, record.notes)), "\n".join(record.problems))
        if record.problems or not study.counts:
            return reading
        counts = read_counts(study.counts, read_areas(study.areas, Record()), Record())
    table = expected_counts(counts, Record()).set_index("id")
    return reading._replace(counts=counts, table=table.assign(raw=table["low"] / table["expected"]))


def read_case(case, name=None, areas=None, **counts):
    return read_study(config_of(case, name, areas, **counts), CASES / case)
