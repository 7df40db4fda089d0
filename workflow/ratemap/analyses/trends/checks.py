"""Check, before a run, for anything that would stop `trends` or make its slopes false."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import pandas as pd

from ratemap.analyses.inputs import Inputs
from ratemap.analyses.trends.methods.models import build_model, regression_of
from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.errors import InputError, pluralise
from ratemap.families.registry import family_of
from ratemap.geometry.geography import Geography
from ratemap.inference.laplace.blocks.memory import fit_operations, machine_gb, needed_gb, sampling_gb
from ratemap.inference.options import Sampling
from ratemap.ingest.cells import Counts
from ratemap.ingest.covariate_checks import check_covariates
from ratemap.ingest.covariates import Covariates, covariates_in_periods
from ratemap.ingest.expected import expected_by_period, warn_of_empty_ends
from ratemap.io.record import Record
from ratemap.limits import MAX_BLOCK_WORK, MAX_PERIODS


def _check_periods(counts: Counts, options: Trends) -> None:
    """Refuse periods that have no dates, or that are too few or too many for the models."""
    if not counts.times and len(counts.periods) != 1:
        raise InputError(
            f"{counts.file}: `trends` cannot tell when the periods are. Write them as years (2019), ranges of years "
            "(2015-2019) or dates of a regular series (2019-03, 2019-Q1)."
        )
    if len(counts.periods) < 2:
        raise InputError(
            f"{counts.file}: `trends` needs several periods. Name their column as `counts.time` or `date`."
        )
    if len(counts.periods) > MAX_PERIODS:
        raise InputError(
            f"{counts.file}: `trends` takes at most {MAX_PERIODS:,} periods, and there are {len(counts.periods):,}. "
            "Choose some with `where`, or join dates into longer ones with `period`."
        )
    if len(counts.periods) < 3 and any(method.time == "rw2" for method in options.methods):
        raise InputError(f"{counts.file}: `time: rw2` needs three periods or more. Use `rw1`.")


def _check_exposures(counts: Counts, outcome: str, table: pd.DataFrame) -> None:
    """Refuse counts in a single period, and longer periods without more person-time, which would mimic a trend."""
    lengths = np.array(counts.times)[:, 1]
    has_count = table["low"].notna().groupby(table["period"], sort=False).any().to_numpy()
    if has_count.sum() < 2:
        raise InputError(f"{counts.file}: {outcome} has counts in one period only, so it has no trend to estimate.")
    sizes = table.groupby("period", sort=False)["expected"].mean().to_numpy()
    known = has_count & (sizes > 0)
    length_range = np.ptp(np.log(lengths[known]))
    is_unscaled = length_range > max(0.15, 3 * np.ptp(np.log(sizes[known])))
    # A proportion does not grow with the length of its period.
    if is_unscaled and not family_of(table).has_denominators:
        raise InputError(
            f"{counts.file}: the periods differ in length, but their populations do not, so a longer period would seem "
            f"to have a higher rate of {outcome}. Give person-years: each period's population times its years."
        )


def _check_covariates(
    options: Trends, counts: Counts, covariates: Covariates, table: pd.DataFrame, record: Record
) -> None:
    """Check each method's covariates, with a row for each area and period."""
    listed = list(covariates.by_area)
    cells = covariates_in_periods(*covariates, counts.periods)
    cells.index = pd.Index([f"{area} in {period}" for period in counts.periods for area in counts.ids])
    cells.attrs = {"files": covariates.by_area.attrs["files"]}
    covariate_sets = [("", method.covariates_among(listed)) for method in options.methods]
    check_covariates(cells, table, covariate_sets, record, listed)


def _check_size(method: TrendMethod, counts: Counts, geography: Geography, memory_gb: float) -> None:
    """Refuse a fit that would exceed the memory or take many hours, and say what would be feasible."""
    years = counts.midpoints

    def costs(candidate: TrendMethod, periods: int) -> tuple[float, float]:
        """Return a fit's memory in GB, and its operations as a fraction of the most that are allowed."""
        cells = periods * len(geography)
        if candidate.engine == "nuts":
            return sampling_gb(cells, candidate.sampling or Sampling()), 0.0
        regression = regression_of(candidate.model_copy(update={"covariates": []}), {}, cells)
        model = build_model(candidate, geography.adjacency, years[:periods], regression)
        return needed_gb(model), fit_operations(model) / MAX_BLOCK_WORK

    def is_feasible(candidate: TrendMethod, periods: int = len(years)) -> bool:
        """Return whether fitting this method to so many periods stays within the limits on memory and work."""
        memory, work = costs(candidate, periods)
        return memory <= memory_gb and work <= 1

    if is_feasible(method):
        return
    memory = costs(method, len(years))[0]
    cost = f"need about {memory:.3g} GB, and there are {memory_gb:.3g}" if memory > memory_gb else "take many hours"
    cures = _feasible_alternatives(method, len(years), is_feasible)
    raise InputError(
        f"{counts.file}: {method.key} on {pluralise(len(geography), 'area')} x {len(years):,} periods would {cost}. "
        f"{cures} If the jobs run on a larger machine, set `trends.memory_gb`."
    )


def _feasible_alternatives(method: TrendMethod, periods: int, is_feasible: Callable[..., bool]) -> str:
    """Return a sentence that names the fewer periods or cheaper models that could be fitted."""
    others = {
        "`engine: laplace`": method.model_copy(update={"engine": "laplace"}),
        "`anova` with `interaction: time`": TrendMethod(method="anova", interaction="time"),
        "`linear`": TrendMethod(method="linear"),
    }
    feasible = [words for words, other in others.items() if is_feasible(other)]
    if (max_periods := 2 + bisect_left(range(3, periods), True, key=lambda count: not is_feasible(method, count))) > 2:
        feasible.insert(0, f"up to {max_periods:,} periods")
    return f"These would fit: {'; '.join(feasible)}." if feasible else "Choose fewer areas with `areas.where`."


def check(options: Trends, inputs: Inputs, record: Record) -> None:
    """Record or raise whatever would stop `trends`: its periods, exposures, covariates or size."""
    counts = inputs.counts
    if not counts or not inputs.geography or inputs.expected is None:
        return
    _check_periods(counts, options)
    tables = {outcome: expected_by_period(counts, outcome) for outcome in counts.outcomes}
    for outcome, table in tables.items():
        _check_exposures(counts, outcome, table)
        _check_periods(counts.within_span(outcome), options)
    warn_of_empty_ends(counts, record)
    if inputs.suppress_below:
        return
    if inputs.covariates:
        _check_covariates(options, counts, inputs.covariates, pd.concat(tables.values(), ignore_index=True), record)
    for method in options.methods:
        if method.method != "raw":
            with record.collect_problems():
                _check_size(method, counts, inputs.geography, options.memory_gb or machine_gb())
