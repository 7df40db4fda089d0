from ratemap.io.results import copy_results
from ratemap.runtime.job import job

with job(snakemake):
    copy_results(snakemake.input, snakemake.params.source, snakemake.output[0])
