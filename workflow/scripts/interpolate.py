import geopandas as gpd
import pandas as pd

from ratemap.analyses.interpolate.layers import read_locations
from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.analyses.interpolate.results import InterpolationRun, interpolate
from ratemap.geometry.overlay import Overlay
from ratemap.ingest.cells import Counts
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    params = snakemake.params
    inputs = snakemake.input
    options = Interpolate(**params.options)
    if params.suppress_below:
        options = options.without_true_cases()
    units = gpd.read_parquet(inputs.units)
    overlay = Overlay.from_tables(units, gpd.read_parquet(inputs.zones), pd.read_parquet(inputs.shares))
    fine = [table for _, table in pd.read_parquet(inputs.fine).groupby("period")]
    locations = read_locations(options, units, record)
    cells = Counts.load(inputs.cells)
    outcomes = outcomes_on_units(
        pd.read_parquet(inputs.counts), units, fine, locations, options, cells.file, record, cells
    )
    facilities = len(pd.read_parquet(inputs.facilities))
    run = InterpolationRun(params.per, facilities, params.seed, study_name(snakemake.wildcards), params.suppress_below)
    write_tables(interpolate(outcomes, overlay, options, run, record), snakemake)
