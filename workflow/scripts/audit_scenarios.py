import pandas as pd

from ratemap.analyses.audit.methods.scenario import describe_counts, describe_sizes
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography
from ratemap.smoothers.interface import Setting

with job(snakemake):
    options, given = snakemake.params.options, snakemake.input
    if given.counts:
        table = describe_counts(pd.read_parquet(given.counts[0]), Setting(load_geography(given.geography)), options)
    else:
        table = describe_sizes(pd.read_parquet(given.sizes[0])["size"].to_numpy(float), options)
    write_parquet(table, snakemake.output[0])
