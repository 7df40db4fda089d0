import pandas as pd

from ratemap.analyses.scan.options import Scan
from ratemap.analyses.scan.results import scan
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_csv
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake) as record:
    options, masked = Scan(**snakemake.params.options), bool(snakemake.params.hidden_below)
    expected, counts = pd.read_parquet(snakemake.input.expected), Counts.load(snakemake.input.counts)
    tables = scan(options, expected, counts, masked, load_setting(snakemake), record, snakemake.threads)
    for name, table in tables._asdict().items():
        write_csv(table, snakemake.output[name])
