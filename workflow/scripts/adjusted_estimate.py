from ratemap.analyses.adjusted.options import Adjusted
from ratemap.analyses.adjusted.results import adjust
from ratemap.ingest.cells import Counts
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import load_optional, write_tables

with job(snakemake) as record:
    params = snakemake.params
    options = Adjusted(**params.options)
    counts = Counts.load(snakemake.input.counts)
    has_periods = bool(params.time or params.date)
    groups = load_optional(snakemake, "groups")
    setting = load_setting(snakemake)
    tables, draws = adjust(options, counts, has_periods, groups, setting, params.per, record, snakemake.threads)
    write_tables(tables, snakemake)
    draws.save(snakemake.output.draws)
