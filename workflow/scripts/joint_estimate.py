import pandas as pd

from ratemap.analyses.joint.options import JointMethod
from ratemap.analyses.joint.results import estimate_jointly
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables

with job(snakemake):
    params = snakemake.params
    method = JointMethod(**params.method)
    expected = pd.read_parquet(snakemake.input.expected)
    tables = estimate_jointly(method, expected, load_setting(snakemake), params.exceed, params.per, snakemake.threads)
    write_tables(tables, snakemake)
