import pandas as pd

from ratemap.analyses.scan.options import Scan
from ratemap.analyses.scan.results import scan
from ratemap.ingest.cells import Counts
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    options = Scan(**snakemake.params.options)
    is_masked = bool(snakemake.params.suppress_below)
    expected = pd.read_parquet(snakemake.input.expected)
    counts = Counts.load(snakemake.input.counts)
    tables = scan(options, expected, counts, is_masked, load_setting(snakemake), record, snakemake.threads)
    write_tables(tables, snakemake)
