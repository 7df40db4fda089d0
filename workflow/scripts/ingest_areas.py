from ratemap.ingest.cells import stored_list
from ratemap.io.areas import read_areas
from ratemap.io.results import write_parquet
from ratemap.io.sources import AreasSource
from ratemap.runtime.job import job

with job(snakemake) as record:
    every, counts = read_areas(AreasSource(**snakemake.params.source), record), snakemake.input.counts
    areas = every.only(stored_list(counts[0], "ids")) if counts else every
    write_parquet(areas.frame, snakemake.output.areas)
    write_parquet(every.frame[~every.frame["id"].isin(areas.frame["id"])], snakemake.output.outside)
