from ratemap.io.results import write_parquet
from ratemap.jobs.job import job
from ratemap.jobs.stored import read_study_areas

with job(snakemake) as record:
    areas = read_study_areas(snakemake, snakemake.params.source, record)
    write_parquet(areas.frame, snakemake.output.areas)
