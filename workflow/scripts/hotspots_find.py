import pandas as pd

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import find_hotspots
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake):
    params, counts = snakemake.params, pd.read_parquet(snakemake.input.expected)
    options, setting = Hotspots(**params.options), load_setting(snakemake)
    tables = find_hotspots(options, counts, setting, params.own_rates, params.per, snakemake.threads)
    for name, table in tables._asdict().items():
        write_parquet(table, snakemake.output[name])
