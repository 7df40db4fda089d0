import pandas as pd

from ratemap.analyses.rates.results import autocorrelation, funnel_limits
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name
from ratemap.runtime.stored import load_geography, write_tables

with job(snakemake):
    expected = pd.read_parquet(snakemake.input.expected)
    geography = load_geography(snakemake.input.geography)
    moran = autocorrelation(expected, geography, snakemake.params.seed, study_name(snakemake.wildcards))
    write_tables({"autocorrelation": moran, "funnel": funnel_limits(expected)}, snakemake)
