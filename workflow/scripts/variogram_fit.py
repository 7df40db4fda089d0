import pandas as pd

from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import Run, variograms
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import study_name

with job(snakemake):
    params, points = snakemake.params, pd.read_parquet(snakemake.input.points)
    run = Run(Variogram(**params.options), params.seed, study_name(snakemake), snakemake.threads)
    for name, table in variograms(points, run, bool(params.status), params.hidden_below).items():
        write_csv(table, snakemake.output[name])
