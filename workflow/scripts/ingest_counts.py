from ratemap.counts.build import read_counts
from ratemap.io.areas import read_areas
from ratemap.io.counts.options import CountsSource
from ratemap.io.sources import AreasSource
from ratemap.jobs.job import job

with job(snakemake) as record:
    areas = read_areas(AreasSource(**snakemake.params.areas), record)
    read_counts(CountsSource(**snakemake.params.source), areas, record).save(snakemake.output.counts)
