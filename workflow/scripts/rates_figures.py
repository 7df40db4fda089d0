import geopandas as gpd

from ratemap.analyses.rates.figures import rates_figures
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    params = snakemake.params
    outlines = gpd.read_parquet(snakemake.input.outlines)
    methods = [parse_method(entry) for entry in params.methods]
    drawings = rates_figures(load_tables(snakemake), outlines, methods, params.title, params.exceed)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: rate figures", snakemake.threads)
