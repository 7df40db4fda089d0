import geopandas as gpd
import pandas as pd

from ratemap.analyses.interpolate.layers import read_layers
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    params, outlines = snakemake.params, gpd.read_parquet(snakemake.input.outlines)
    options = Interpolate(zones=params.zones, fine=params.fine)
    layers = read_layers(options, params.with_cells, outlines, params.areas, record)
    values = [pd.DataFrame(table.drop(columns="geometry")).assign(period=at) for at, table in enumerate(layers.fine)]
    fine = pd.concat(values) if values else pd.DataFrame({"period": []})
    for name, table in {**layers.overlay.tables(), "facilities": layers.facilities, "fine": fine}.items():
        write_parquet(table, snakemake.output[name])
