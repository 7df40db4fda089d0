import geopandas as gpd

from ratemap.geometry.build import build_geography
from ratemap.io.inputs.graphs import read_links
from ratemap.io.sources import AreasSource
from ratemap.runtime.job import job
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    areas = gpd.read_parquet(snakemake.input.areas)
    source = AreasSource(**snakemake.params.source)
    geography, outlines = build_geography(areas, source, record, read_links(areas, source, record))
    write_tables({"geography": geography.to_table(), "outlines": outlines, "table": geography.summary()}, snakemake)
