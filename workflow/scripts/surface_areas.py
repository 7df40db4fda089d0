import pandas as pd

from ratemap.analyses.surface.methods.areas import measured_areas, surface_areas
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    params, table, counts = snakemake.params, pd.read_parquet(snakemake.input.expected), snakemake.input.counts
    if counts:
        areas = surface_areas(table, Counts.load(counts[0]), params.weekend, params.per, params.hidden_below, record)
    else:
        areas = measured_areas(table)
    write_parquet(areas, snakemake.output.areas)
