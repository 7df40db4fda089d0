import geopandas as gpd

from ratemap.analyses.surface.checks import check_weights
from ratemap.analyses.surface.methods.grid import grid_nodes
from ratemap.geometry.projection import in_km
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_moments

with job(snakemake) as record:
    params = snakemake.params
    outlines = gpd.read_parquet(snakemake.input.outlines)
    check_weights(load_moments(snakemake.input.moments), outlines["id"].tolist(), params.weights, params.areas, record)
    write_parquet(grid_nodes(in_km(outlines), params.side, params.areas), snakemake.output.nodes)
