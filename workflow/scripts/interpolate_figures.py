import geopandas as gpd
import pandas as pd

from ratemap.analyses.interpolate.figures import interpolate_figures
from ratemap.analyses.interpolate.options import Transfer
from ratemap.figures.style import save_figures
from ratemap.geometry.overlay import drawn_zones
from ratemap.io.geopackage import write_layers
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_tables

with job(snakemake):
    shapes = {name: gpd.read_parquet(snakemake.input[name]) for name in ("outlines", "zones", "facilities", "units")}
    shapes["zones"] = zones = drawn_zones(shapes["zones"], shapes["outlines"])
    tables = load_tables(snakemake) | {name: pd.read_parquet(snakemake.input[name]) for name in ("counts", "kriged")}
    methods = [Transfer(**entry) for entry in snakemake.params.methods]
    drawings = interpolate_figures(tables, shapes, methods, snakemake.params.title)
    save_figures(drawings, snakemake.output.figures, f"{snakemake.wildcards.study}: zone figures", snakemake.threads)
    shared = ["population", "coverage", "per", "true_cases", "true_rate"]
    table = tables["estimates"].rename(columns={"zone": "id"}).drop(columns="rate_time")
    zones = zones.assign(id=zones["zone"], name=zones["zone"])
    write_layers(table, zones, ["outcome"], shared, snakemake.output.geopackage)
