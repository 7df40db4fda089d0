import pandas as pd

from ratemap.ingest.covariate_checks import check_covariates
from ratemap.runtime.job import job

with job(snakemake) as record:
    covariates = pd.read_parquet(snakemake.input.covariates)
    expected = pd.read_parquet(snakemake.input.expected)
    check_covariates(covariates, expected, snakemake.params.sets, record, snakemake.params.by_period)
