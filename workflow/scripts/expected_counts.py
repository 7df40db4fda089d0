from ratemap.counts.cells import Counts
from ratemap.counts.expected import expected_counts
from ratemap.counts.masking import masked_counts, masked_ledger
from ratemap.io.results import write_csv, write_parquet
from ratemap.jobs.job import job

with job(snakemake) as record:
    counts, masking = Counts.load(snakemake.input.counts), snakemake.params.masking
    table, ledger = expected_counts(counts, record), counts.ledger_table()
    if masking:
        table = masked_counts(counts, masking["suppress_below"], masking["outside_expected"])
        ledger = masked_ledger(table)
    write_parquet(table, snakemake.output.expected)
    write_csv(ledger.astype({"rows": "Int64", "hidden_cells": "Int64"}), snakemake.output.ledger)
