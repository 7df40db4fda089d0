import pandas as pd

from ratemap.analyses.rates.results import estimate_rates
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    params = snakemake.params
    method = parse_method(params.method)
    expected = pd.read_parquet(snakemake.input.expected)
    tables = estimate_rates(method, expected, load_setting(snakemake), params.exceed, params.per, snakemake.threads)
    write_tables(tables, snakemake)
