import pandas as pd

from ratemap.io.results import write_csv
from ratemap.runtime.job import job

with job(snakemake):
    for name, path in snakemake.output.items():
        write_csv(pd.concat(map(pd.read_parquet, snakemake.input[name]), ignore_index=True), path)
