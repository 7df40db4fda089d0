"""The table that the smoothers take, and its ledger. With the options of `publish` as `masking`, they are masked."""

from typing import Any

import pandas as pd

from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.ledger import USED
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurement_table import standardised
from ratemap.ingest.measurements import read_measurements
from ratemap.io.areas import read_areas
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.privacy.masking import masked_counts, masked_ledger

Options = dict[str, Any]


def of_counts(file: str, masking: Options | None, record: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    counts = Counts.load(file)
    table = expected_counts(counts, record)
    if not masking:
        return table, counts.ledger_table()
    table = masked_counts(counts, masking["suppress_below"], masking["outside_expected"])
    return table, masked_ledger(table)


def of_measurements(
    options: Options, of_areas: Options, masking: Options | None, record: Record
) -> tuple[pd.DataFrame, pd.DataFrame]:
    source, areas = MeasurementsSource(**options), read_areas(AreasSource(**of_areas), record)
    measured = read_measurements(source, areas, record)
    table = standardised(
        measured, source, areas.frame["id"].tolist(), record, masking["suppress_below"] if masking else None
    )
    ledger = pd.DataFrame(measured.ledger)
    if masking:
        ledger = ledger[ledger["step"] == USED].assign(
            rows=table.groupby("outcome", sort=False)["value"].count().to_numpy()
        )
    return table, ledger
