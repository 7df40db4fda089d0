"""Check, before a run, that a study's ages, periods and size suit `adjusted`."""

import numpy as np
import pandas as pd

from ratemap.analyses.adjusted.methods.fits import DRAWS
from ratemap.analyses.adjusted.methods.grid import Grid, grids, range_weights
from ratemap.analyses.adjusted.methods.model import build_model
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.analyses.inputs import Inputs
from ratemap.errors import InputError
from ratemap.geometry.geography import Geography
from ratemap.inference.laplace.blocks.memory import fit_operations, machine_gb, needed_gb, sampling_gb
from ratemap.inference.model.group_effects import group_design
from ratemap.inference.options import Sampling
from ratemap.ingest.bands import common_age_bands
from ratemap.ingest.standards import read_standard
from ratemap.io.inputs.groups import read_groups
from ratemap.io.record import Record
from ratemap.limits import MAX_BLOCK_WORK, MAX_PERIODS


def _check_size(options: Adjusted, grid: Grid, geography: Geography, groups: pd.DataFrame | None, file: str) -> None:
    """Refuse a fit that would exceed the memory or take many hours."""
    areas, periods, bands = grid.population.shape
    available = options.memory_gb or machine_gb()
    cost = "take many hours"
    if periods * bands <= MAX_PERIODS:
        members = None if groups is None else group_design(groups, np.ones(len(geography), bool))
        model = build_model(geography.adjacency, grid.years, bands, options.priors, members)
        memory = needed_gb(model) + 8e-9 * DRAWS * areas * periods * len(options.ages)
        memory += sampling_gb(grid.population.size, options.sampling or Sampling()) if options.engine == "nuts" else 0
        if memory > available:
            cost = f"need about {memory:.3g} GB, and there are {available:.3g}"
        elif fit_operations(model) <= MAX_BLOCK_WORK:
            return
    raise InputError(
        f"{file}: adjusted rates for {areas:,} areas x {periods:,} periods x {bands} ages would {cost}. Set "
        "`periods: pooled`, or choose fewer periods with `where`. If the jobs run on a larger machine, set `memory_gb`."
    )


def check(options: Adjusted, inputs: Inputs, record: Record) -> None:
    """Raise an InputError if the counts cannot be standardised as the options ask, or the model is too large."""
    counts = inputs.counts
    if not counts or not inputs.geography or not inputs.areas:
        return
    bands = common_age_bands(counts, read_standard(options.standard, record), record)
    range_weights(bands, options.ages, counts.file)
    if counts.years is not None and np.isnan(counts.years):
        raise InputError(f"{counts.file}: with one date, nothing says how long the counts cover. Give `period`.")
    source = inputs.study.counts
    all_grids = list(grids(counts, bands, options, bool(source and (source.time or source.date))))
    if not inputs.suppress_below:
        groups = read_groups(options.groups, inputs.areas, record) if options.groups else None
        _check_size(options, all_grids[0], inputs.geography, groups, counts.file)
