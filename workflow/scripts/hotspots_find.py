import pandas as pd

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import find_hotspots
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables

with job(snakemake):
    params = snakemake.params
    options = Hotspots(**params.options)
    expected = pd.read_parquet(snakemake.input.expected)
    setting = load_setting(snakemake)
    tables = find_hotspots(options, expected, setting, params.internally_standardised, params.per, snakemake.threads)
    write_tables(tables, snakemake)
