import geopandas as gpd

from ratemap.analyses.trends.figures import trend_figures
from ratemap.analyses.trends.options import Trends
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    outlines = gpd.read_parquet(snakemake.input.outlines)
    options = Trends(**snakemake.params.options)
    drawings = trend_figures(load_tables(snakemake), outlines, options, snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: trend figures", snakemake.threads)
