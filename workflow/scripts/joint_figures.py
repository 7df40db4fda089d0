import geopandas as gpd

from ratemap.analyses.joint.figures import joint_figures
from ratemap.analyses.joint.options import Joint
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    outlines = gpd.read_parquet(snakemake.input.outlines)
    options = Joint(**snakemake.params.options)
    drawings = joint_figures(load_tables(snakemake), outlines, options, snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: joint figures", snakemake.threads)
