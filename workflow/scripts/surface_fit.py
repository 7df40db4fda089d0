import pandas as pd

from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.analyses.surface.results import surface_tables
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_moments

with job(snakemake):
    method, moments = SurfaceMethod(**snakemake.params.method), load_moments(snakemake.input.moments)
    areas, nodes = pd.read_parquet(snakemake.input.areas), pd.read_parquet(snakemake.input.nodes)
    covariates = next(map(pd.read_parquet, snakemake.input.covariates), None)
    for name, table in surface_tables(method, areas, moments, nodes, snakemake.threads, covariates)._asdict().items():
        write_parquet(table, snakemake.output[name])
