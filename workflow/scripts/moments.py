import geopandas as gpd

from ratemap.geometry.moments import polygon_moments
from ratemap.geometry.projection import in_km
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake):
    moments = polygon_moments(in_km(gpd.read_parquet(snakemake.input.outlines)))
    write_parquet(moments.to_table(), snakemake.output.moments)
