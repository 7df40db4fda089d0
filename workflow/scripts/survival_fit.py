import pandas as pd

from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.analyses.survival.results import fit_survival, masked
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography, study_name
from ratemap.streams import stream

with job(snakemake):
    params, subjects = snakemake.params, pd.read_parquet(snakemake.input.subjects)
    method, geography = SurvivalMethod(**params.method), load_geography(snakemake.input.geography)
    random = stream(params.seed, study_name(snakemake), "survival")
    tables = fit_survival(method, subjects, geography, params.outcome, random, snakemake.threads)
    for name, table in (masked(tables, params.hidden_below) if params.hidden_below else tables)._asdict().items():
        write_parquet(table, snakemake.output[name])
