from ratemap.analyses.audit.methods.scenario import describe_counts, describe_sizes
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography, load_optional
from ratemap.smoothers.interface import Setting

with job(snakemake):
    options = snakemake.params.options
    if snakemake.input.counts:
        setting = Setting(load_geography(snakemake.input.geography))
        table = describe_counts(load_optional(snakemake, "counts"), setting, options)
    else:
        table = describe_sizes(load_optional(snakemake, "sizes")["size"].to_numpy(float), options)
    write_parquet(table, snakemake.output[0])
