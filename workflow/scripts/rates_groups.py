import pandas as pd

from ratemap.analyses.rates.comparisons import compare_outcomes
from ratemap.analyses.rates.options import Rates
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_parquet
from ratemap.privacy.masking import masked_strata
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_groups, load_setting

with job(snakemake):
    params, given = snakemake.params, snakemake.input
    options, counts, expected = Rates(**params.options), Counts.load(given.counts), pd.read_parquet(given.expected)
    counts = masked_strata(counts, params.hidden_below) if params.hidden_below and options.standard else counts
    groups, setting = load_groups(snakemake), load_setting(snakemake)
    for name, table in compare_outcomes(
        options, expected, counts, groups, setting, params.per, snakemake.threads
    ).items():
        write_parquet(table, snakemake.output[name])
