import pandas as pd

from ratemap.analyses.surface.methods.areas import surface_areas
from ratemap.counts.cells import Counts
from ratemap.io.results import write_parquet
from ratemap.jobs.job import job

with job(snakemake) as record:
    params, table, counts = snakemake.params, pd.read_parquet(snakemake.input.expected), snakemake.input.counts
    areas = surface_areas(table, Counts.load(counts), params.weekend, params.per, params.hidden_below, record)
    write_parquet(areas, snakemake.output.areas)
