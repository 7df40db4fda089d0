import pandas as pd

from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import VariogramRun, variogram_tables
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name
from ratemap.runtime.stored import write_tables

with job(snakemake):
    params = snakemake.params
    points = pd.read_parquet(snakemake.input.points)
    run = VariogramRun(Variogram(**params.options), params.seed, study_name(snakemake.wildcards), snakemake.threads)
    write_tables(variogram_tables(points, run, bool(params.status), params.suppress_below), snakemake)
