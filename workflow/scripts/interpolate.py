import geopandas as gpd
import pandas as pd

from ratemap.analyses.interpolate.layers import read_locations
from ratemap.analyses.interpolate.methods.outcome import lay_out
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import Run, interpolate
from ratemap.geometry.overlay import Overlay
from ratemap.ingest.cells import Counts
from ratemap.io.results import write_csv, write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import study_name

with job(snakemake) as record:
    params, given, options = snakemake.params, snakemake.input, Interpolate(**snakemake.params.options)
    options = options.without_truth() if params.hidden_below else options
    units = gpd.read_parquet(given.units)
    overlay = Overlay.from_tables(units, gpd.read_parquet(given.zones), pd.read_parquet(given.shares))
    fine = [table for _, table in pd.read_parquet(given.fine).groupby("period")]
    locations, counts = read_locations(options, units, record), pd.read_parquet(given.counts)
    cells = Counts.load(given.cells)
    outcomes = lay_out(counts, units, fine, locations, options, cells.file, record, cells)
    run = Run(
        params.per, len(pd.read_parquet(given.facilities)), params.seed, study_name(snakemake), params.hidden_below
    )
    for name, table in interpolate(outcomes, overlay, options, run, record).items():
        (write_parquet if name == "kriged" else write_csv)(table, snakemake.output[name])
