from ratemap.analyses.joint.methods.comparison import compare_joint
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    write_csv(compare_joint(**load_tables(snakemake)), snakemake.output[0])
