import geopandas as gpd

from ratemap.analyses.survival.figures import survival_figures
from ratemap.analyses.survival.options import Survival
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    params = snakemake.params
    outlines = gpd.read_parquet(snakemake.input.outlines)
    drawings = survival_figures(load_tables(snakemake), outlines, Survival(**params.options), params.unit, params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: survival figures", snakemake.threads)
