import geopandas as gpd

from ratemap.analyses.audit.figures import audit_figures
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    outlines = gpd.read_parquet(snakemake.input.outlines)
    methods = [parse_method(entry) for entry in snakemake.params.methods]
    drawings = audit_figures(load_tables(snakemake), outlines, methods, snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: audit figures", snakemake.threads)
