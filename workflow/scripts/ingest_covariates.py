from ratemap.ingest.covariates import read_covariates
from ratemap.ingest.options import CountsSource
from ratemap.runtime.job import job
from ratemap.runtime.stored import read_study_areas, write_tables

with job(snakemake) as record:
    covariates = read_covariates(CountsSource(**snakemake.params.source), read_study_areas(snakemake, record), record)
    write_tables({"covariates": covariates.by_area, "by_period": covariates.by_period}, snakemake)
