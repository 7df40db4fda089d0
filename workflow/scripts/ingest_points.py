from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs.point_table import read_point_table
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    write_parquet(read_point_table(PointsSource(**snakemake.params.source), record), snakemake.output.points)
