import pandas as pd

from ratemap.analyses.variogram.figures import variogram_figures
from ratemap.analyses.variogram.options import Variogram
from ratemap.figures.style import save_figures
from ratemap.io.individual_sources import PointsSource
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    params = snakemake.params
    tables = load_tables(snakemake)
    tables |= {name: pd.read_parquet(snakemake.input[name]) for name in ("points", "maps") if not params.suppress_below}
    drawings = variogram_figures(tables, Variogram(**params.options), PointsSource(**params.source), params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: variogram figures", snakemake.threads)
