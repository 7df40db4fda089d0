import pandas as pd

from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.analyses.trends.results import estimate_trends
from ratemap.ingest.cells import Counts
from ratemap.ingest.table.covariates import in_periods
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake):
    params, counts, setting = snakemake.params, Counts.load(snakemake.input.counts), load_setting(snakemake)
    if snakemake.input.by_area:
        by_area, by_period = (pd.read_parquet(snakemake.input[name][0]) for name in ("by_area", "by_period"))
        columns = in_periods(by_area, by_period, counts.periods).items()
        setting = setting._replace(covariates={str(name): column.to_numpy() for name, column in columns})
    method, options = TrendMethod(**params.method), Trends(**params.options)
    for name, table in (
        estimate_trends(method, options, counts, setting, params.per, snakemake.threads)._asdict().items()
    ):
        write_parquet(table, snakemake.output[name])
