import pandas as pd

from ratemap.analyses.surface.methods.areas import measured_areas, surface_areas
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    params = snakemake.params
    expected = pd.read_parquet(snakemake.input.expected)
    if snakemake.input.counts:
        counts = Counts.load(snakemake.input.counts[0])
        areas = surface_areas(expected, counts, params.weekend, params.per, params.suppress_below, record)
    else:
        areas = measured_areas(expected)
    write_parquet(areas, snakemake.output.areas)
