from ratemap.io.group_options import Grouping
from ratemap.io.inputs.groups import read_groups
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import read_study_areas

with job(snakemake) as record:
    areas = read_study_areas(snakemake, record)
    groupings = [Grouping(**options) for options in snakemake.params.groups]
    write_parquet(read_groups(groupings, areas, record), snakemake.output.groups)
