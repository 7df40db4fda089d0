import pandas as pd

from ratemap.analyses.rates.results import autocorrelation, funnel_limits
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography, study_name

with job(snakemake):
    counts, geography = pd.read_parquet(snakemake.input.expected), load_geography(snakemake.input.geography)
    found = autocorrelation(counts, geography, snakemake.params.seed, study_name(snakemake))
    write_csv(found, snakemake.output.autocorrelation)
    write_csv(funnel_limits(counts, geography), snakemake.output.funnel)
