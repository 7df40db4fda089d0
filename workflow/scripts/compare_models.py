from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables
from ratemap.smoothers.comparison import compare_models

with job(snakemake):
    write_csv(compare_models(**load_tables(snakemake)), snakemake.output[0])
