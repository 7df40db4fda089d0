import geopandas as gpd
import pandas as pd

from ratemap.analyses.surface.figures import surface_figures
from ratemap.analyses.surface.methods.influence import influence_rasters
from ratemap.analyses.surface.options import Surface
from ratemap.figures.style import save_figures
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_moments, load_tables

with job(snakemake):
    inputs = snakemake.input
    options = Surface(**snakemake.params.options)
    tables = load_tables(snakemake)
    tables |= {name: pd.concat(map(pd.read_parquet, inputs[name])) for name in ("areas", "nodes") if inputs[name]}
    outlines = gpd.read_parquet(inputs.outlines)
    weights = influence_rasters(load_moments(inputs.moments), outlines["id"].tolist(), options, tables.get("fit"))
    drawings = surface_figures(tables, outlines, weights, options.methods, snakemake.params.title)
    save_figures(drawings, snakemake.output[0], f"{snakemake.wildcards.study}: surface figures", snakemake.threads)
