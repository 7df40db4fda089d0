import geopandas as gpd

from ratemap.analyses.scan.figures import scan_figures
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    drawings = scan_figures(load_tables(snakemake), gpd.read_parquet(snakemake.input.outlines), snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: cluster figures", snakemake.threads)
