from ratemap.io.draws import Draws, write_draws
from ratemap.runtime.job import job

with job(snakemake):
    write_draws(Draws.load(snakemake.input[0]), snakemake.output[0])
