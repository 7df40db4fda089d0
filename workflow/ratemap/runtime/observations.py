"""Builds the table that the smoothers take, and its ledger. `masking` has the options of `publish`, if they apply."""

from typing import Any

import pandas as pd

from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurement_table import standardise_measurements
from ratemap.ingest.measurements import read_measurements
from ratemap.ingest.table.ledger import USED
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.privacy.masking import masked_counts, masked_ledger

Block = dict[str, Any]


def observed_counts(file: str, masking: Block | None, record: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the observed and expected counts by outcome and area, and their ledger, from a file of stored cells."""
    counts = Counts.load(file)
    table = expected_counts(counts, record)
    if not masking:
        return table, counts.ledger_table()
    table = masked_counts(counts, masking["suppress_below"], masking["outside_expected"])
    return table, masked_ledger(table)


def observed_measurements(
    options: Block, map_options: Block, masking: Block | None, record: Record
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the user's measurements, and return them standardised, by outcome and area, with their ledger."""
    source = MeasurementsSource(**options)
    areas = read_areas(AreasSource(**map_options), record)
    measured = read_measurements(source, areas, record)
    suppress_below = masking["suppress_below"] if masking else None
    table = standardise_measurements(measured, source, areas.frame["id"].tolist(), record, suppress_below)
    ledger = pd.DataFrame(measured.ledger)
    if masking:
        reported = table.groupby("outcome", sort=False)["value"].count()
        ledger = ledger[ledger["step"] == USED].assign(rows=reported.to_numpy())
    return table, ledger
