from ratemap.commands.job import job
from ratemap.commands.stored import read_study_areas
from ratemap.io.counts.covariates import read_covariates
from ratemap.io.counts.options import CountsSource
from ratemap.io.results import write_parquet

with job(snakemake) as record:
    areas = read_study_areas(snakemake, snakemake.params.areas, record)
    write_parquet(read_covariates(CountsSource(**snakemake.params.source), areas, record), snakemake.output.covariates)
