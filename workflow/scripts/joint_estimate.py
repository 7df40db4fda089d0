import pandas as pd

from ratemap.analyses.joint.options import JointMethod
from ratemap.analyses.joint.results import estimate_jointly
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting

with job(snakemake):
    params, counts = snakemake.params, pd.read_parquet(snakemake.input.expected)
    method, setting = JointMethod(**params.method), load_setting(snakemake)
    tables = estimate_jointly(method, counts, setting, params.exceed, params.per, snakemake.threads)
    for name, table in tables._asdict().items():
        write_parquet(table, snakemake.output[name])
