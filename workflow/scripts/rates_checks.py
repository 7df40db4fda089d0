import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import model_checks
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables

with job(snakemake):
    models = Rates(methods=snakemake.params.methods).models
    expected = pd.read_parquet(snakemake.input.expected)
    checks, left_out = model_checks(models, expected, load_setting(snakemake), snakemake.threads)
    write_tables({"checks": checks, "left_out": left_out}, snakemake)
