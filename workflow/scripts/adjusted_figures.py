import geopandas as gpd

from ratemap.analyses.adjusted.figures import adjusted_figures
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    outlines = gpd.read_parquet(snakemake.input.outlines)
    drawings = adjusted_figures(load_tables(snakemake), outlines, snakemake.params.title)
    save_figures(
        drawings, snakemake.output[0], f"{snakemake.wildcards.study}: figures of adjusted rates", snakemake.threads
    )
