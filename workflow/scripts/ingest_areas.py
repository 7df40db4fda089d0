from ratemap.commands.job import job
from ratemap.commands.stored import read_study_areas
from ratemap.io.results import write_parquet

with job(snakemake) as record:
    areas = read_study_areas(snakemake, snakemake.params.source, record)
    write_parquet(areas.frame, snakemake.output.areas)
