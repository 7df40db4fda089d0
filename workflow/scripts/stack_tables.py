import pandas as pd

from ratemap.io.results import write_csv
from ratemap.runtime.job import job

with job(snakemake):
    for name, path in snakemake.output.items():
        files = snakemake.input[name]
        tables = map(pd.read_parquet, [files] if isinstance(files, str) else files)
        write_csv(pd.concat(tables, ignore_index=True), path)
