import pandas as pd

from ratemap.analyses.variogram.options import Variogram
from ratemap.analyses.variogram.results import VariogramRun, sweep_polishes
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name

with job(snakemake):
    params = snakemake.params
    run = VariogramRun(Variogram(**params.options), params.seed, study_name(snakemake.wildcards), snakemake.threads)
    write_csv(sweep_polishes(pd.read_parquet(snakemake.input.points), run), snakemake.output[0])
