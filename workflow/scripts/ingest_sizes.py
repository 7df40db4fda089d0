from ratemap.commands.job import job
from ratemap.commands.stored import read_study_areas
from ratemap.io.areas import read_sizes
from ratemap.io.results import write_parquet

with job(snakemake) as record:
    areas = read_study_areas(snakemake, snakemake.params.source, record)
    sizes = read_sizes(areas, snakemake.params.column, record)
    write_parquet(areas.frame[["id"]].assign(size=sizes), snakemake.output.sizes)
