import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import model_checks
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake):
    models, counts = Rates(methods=snakemake.params.methods).models, pd.read_parquet(snakemake.input.expected)
    checks, left_out = model_checks(models, counts, load_setting(snakemake), snakemake.threads)
    write_csv(checks, snakemake.output.checks)
    write_csv(left_out, snakemake.output.left_out)
