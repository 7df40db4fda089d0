from ratemap.ingest.options import CountsSource
from ratemap.ingest.table.covariates import read_covariates
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import read_study_areas

with job(snakemake) as record:
    areas = read_study_areas(snakemake, snakemake.params.areas, record)
    found = read_covariates(CountsSource(**snakemake.params.source), areas, record)
    write_parquet(found.by_area, snakemake.output.covariates)
    write_parquet(found.by_period, snakemake.output.by_period)
