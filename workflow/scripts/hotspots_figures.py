import geopandas as gpd

from ratemap.analyses.hotspots.figures import hotspot_figures
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    outlines = gpd.read_parquet(snakemake.input.outlines)
    options = Hotspots(**snakemake.params.options)
    drawings = hotspot_figures(load_tables(snakemake), outlines, options, snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: hot spot figures", snakemake.threads)
