import geopandas as gpd
import pandas as pd

from ratemap.analyses.surface.results import value_columns
from ratemap.io.geotiff import write_geotiff
from ratemap.io.results import write_csv
from ratemap.runtime.job import job

with job(snakemake):
    nodes = pd.concat(map(pd.read_parquet, snakemake.input.nodes), ignore_index=True).query("inside")
    columns = ["x", "y", "outcome", "method", *value_columns(nodes), "per", "areas", "id", "converged"]
    write_csv(nodes[columns], snakemake.output.table)
    outlines = gpd.read_parquet(snakemake.input.outlines)
    write_geotiff(nodes, value_columns(nodes), snakemake.params.side, outlines, snakemake.output.raster)
