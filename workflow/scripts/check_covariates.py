import pandas as pd

from ratemap.ingest.covariate_checks import check_covariates
from ratemap.runtime.job import job

with job(snakemake) as record:
    covariates, counts = pd.read_parquet(snakemake.input.covariates), pd.read_parquet(snakemake.input.expected)
    check_covariates(covariates, counts, snakemake.params.sets, record, snakemake.params.by_period)
