import geopandas as gpd
import pandas as pd

from ratemap.io.geopackage import write_layers
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    params = snakemake.params
    tables = load_tables(snakemake)
    if "standardised" in tables:
        tables["standardised"] = tables["standardised"].drop(columns="standard").assign(method="standardised")
    areas = gpd.read_parquet(snakemake.input.areas)
    write_layers(pd.concat(tables.values()), areas, params.layer, params.shared, snakemake.output[0])
