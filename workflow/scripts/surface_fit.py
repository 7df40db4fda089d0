import pandas as pd

from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.analyses.surface.results import surface_tables
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_moments, write_tables

with job(snakemake):
    method = SurfaceMethod(**snakemake.params.method)
    areas = pd.read_parquet(snakemake.input.areas)
    moments = load_moments(snakemake.input.moments)
    nodes = pd.read_parquet(snakemake.input.nodes)
    covariates = next(map(pd.read_parquet, snakemake.input.covariates), None)
    write_tables(surface_tables(method, areas, moments, nodes, snakemake.threads, covariates), snakemake)
