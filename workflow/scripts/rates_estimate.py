import pandas as pd

from ratemap.analyses.rates.results import estimate_rates
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    params, counts = snakemake.params, pd.read_parquet(snakemake.input.expected)
    method, setting = parse_method(params.method), load_setting(snakemake)
    tables = estimate_rates(method, counts, setting, params.exceed, params.per, snakemake.threads)
    for name, table in tables._asdict().items():
        write_parquet(table, snakemake.output[name])
