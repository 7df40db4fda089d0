from ratemap.ingest.cells import stored_list
from ratemap.io.inputs.areas import read_areas
from ratemap.io.sources import AreasSource
from ratemap.runtime.job import job
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    all_areas = read_areas(AreasSource(**snakemake.params.areas), record)
    areas = all_areas.subset(stored_list(snakemake.input.counts[0], "ids")) if snakemake.input.counts else all_areas
    outside = all_areas.frame[~all_areas.frame["id"].isin(areas.frame["id"])]
    write_tables({"areas": areas.frame, "outside": outside}, snakemake)
