import geopandas as gpd
import pandas as pd

from ratemap.analyses.interpolate.layers import read_layers
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.runtime.job import job
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    params = snakemake.params
    outlines = gpd.read_parquet(snakemake.input.outlines)
    options = Interpolate(zones=params.zones, fine=params.fine)
    layers = read_layers(options, params.with_cells, outlines, params.areas, record)
    periods = [pd.DataFrame(table.drop(columns="geometry")).assign(period=i) for i, table in enumerate(layers.fine)]
    fine = pd.concat(periods) if periods else pd.DataFrame({"period": []})
    write_tables({**layers.overlay.tables(), "facilities": layers.facilities, "fine": fine}, snakemake)
