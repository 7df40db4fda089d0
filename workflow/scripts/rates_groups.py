import pandas as pd

from ratemap.analyses.rates.comparisons import compare_outcomes
from ratemap.analyses.rates.options import Rates
from ratemap.ingest.cells import Counts
from ratemap.privacy.masking import masked_strata
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import load_optional, write_tables

with job(snakemake):
    params = snakemake.params
    options = Rates(**params.options)
    counts = Counts.load(snakemake.input.counts)
    if params.suppress_below and options.standard:
        counts = masked_strata(counts, params.suppress_below)
    expected = pd.read_parquet(snakemake.input.expected)
    groups = load_optional(snakemake, "groups")
    tables = compare_outcomes(options, expected, counts, groups, load_setting(snakemake), params.per, snakemake.threads)
    write_tables(tables, snakemake)
