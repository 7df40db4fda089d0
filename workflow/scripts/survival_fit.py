import pandas as pd

from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.analyses.survival.results import fit_survival, masked
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name
from ratemap.runtime.stored import load_geography, write_tables
from ratemap.streams import random_stream

with job(snakemake):
    params = snakemake.params
    method = SurvivalMethod(**params.method)
    subjects = pd.read_parquet(snakemake.input.subjects)
    geography = load_geography(snakemake.input.geography)
    random = random_stream(params.seed, study_name(snakemake.wildcards), "survival")
    tables = fit_survival(method, subjects, geography, params.outcome, random, snakemake.threads)
    write_tables(masked(tables, params.suppress_below) if params.suppress_below else tables, snakemake)
