from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.analyses.trends.results import estimate_trends
from ratemap.ingest.cells import Counts
from ratemap.ingest.covariates import covariates_in_periods
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import load_optional, write_tables

with job(snakemake):
    params = snakemake.params
    method = TrendMethod(**params.method)
    options = Trends(**params.options)
    counts = Counts.load(snakemake.input.counts)
    setting = load_setting(snakemake)
    if snakemake.input.by_area:
        table = covariates_in_periods(
            load_optional(snakemake, "by_area"), load_optional(snakemake, "by_period"), counts.periods
        )
        setting = setting._replace(covariates={str(name): column.to_numpy() for name, column in table.items()})
    write_tables(estimate_trends(method, options, counts, setting, params.per, snakemake.threads), snakemake)
