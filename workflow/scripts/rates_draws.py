import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import model_draws
from ratemap.io.draws import write_draws
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting

with job(snakemake):
    models = Rates(methods=snakemake.params.methods).models
    expected = pd.read_parquet(snakemake.input.expected)
    draws, fits = model_draws(models, expected, load_setting(snakemake), snakemake.threads)
    write_draws(draws, snakemake.output.draws)
    write_csv(fits, snakemake.output.fits)
