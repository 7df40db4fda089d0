from ratemap.analyses.adjusted.options import Adjusted
from ratemap.analyses.adjusted.results import adjust
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_groups, load_setting

with job(snakemake) as record:
    params, counts, groups = snakemake.params, Counts.load(snakemake.input.counts), load_groups(snakemake)
    options, setting, timed = Adjusted(**params.options), load_setting(snakemake), bool(params.time or params.date)
    tables, draws = adjust(options, counts, timed, groups, setting, params.per, record, snakemake.threads)
    for name, table in tables.items():
        write_parquet(table, snakemake.output[name])
    draws.save(snakemake.output.draws)
