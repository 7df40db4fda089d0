from ratemap.analyses.audit.checks import read_sizes
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import read_study_areas

with job(snakemake) as record:
    areas = read_study_areas(snakemake, record)
    sizes = read_sizes(areas, snakemake.params.column, record)
    write_parquet(areas.frame[["id"]].assign(size=sizes), snakemake.output.sizes)
