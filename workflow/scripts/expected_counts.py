from ratemap.io.results import write_csv, write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.observations import observed_counts, observed_measurements

with job(snakemake) as record:
    params = snakemake.params
    if params.measurements:
        table, ledger = observed_measurements(params.measurements, params.areas, params.masking, record)
    else:
        table, ledger = observed_counts(snakemake.input.counts[0], params.masking, record)
    write_parquet(table, snakemake.output.expected)
    write_csv(ledger.astype({"rows": "Int64", "hidden_cells": "Int64"}), snakemake.output.ledger)
