import geopandas as gpd

from ratemap.geometry.build import build_geography
from ratemap.io.graphs import read_links
from ratemap.io.results import write_csv, write_parquet
from ratemap.io.sources import AreasSource
from ratemap.runtime.job import job

with job(snakemake) as record:
    areas = gpd.read_parquet(snakemake.input.areas)
    source = AreasSource(**snakemake.params.source)
    geography, outlines = build_geography(areas, source, record, read_links(areas, source, record))
    write_parquet(geography.to_table(), snakemake.output.geography)
    write_parquet(outlines, snakemake.output.outlines)
    write_csv(geography.summary(), snakemake.output.table)
