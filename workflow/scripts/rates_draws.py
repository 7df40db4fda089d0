import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import model_draws
from ratemap.io.draws import write_draws
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake):
    models, counts = Rates(methods=snakemake.params.methods).models, pd.read_parquet(snakemake.input.expected)
    write_draws(model_draws(models, counts, load_setting(snakemake), snakemake.threads), snakemake.output[0])
