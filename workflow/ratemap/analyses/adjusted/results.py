"""The tables of `adjusted`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap import progress
from ratemap.analyses.adjusted.methods.fits import AgeFit, drawn_rates, fit_ages
from ratemap.analyses.adjusted.methods.grid import Grid, grids, range_weights
from ratemap.analyses.adjusted.methods.model import build_model
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.arrays import Floats
from ratemap.inference.groups import GroupRates, against_benchmark, group_table, index_table, informed, membership
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.model.group_effects import group_design
from ratemap.inference.parameter import Parameter
from ratemap.inference.predictive import check_model
from ratemap.ingest.bands import Bands, shared_bands
from ratemap.ingest.cells import YEARLY, Counts
from ratemap.ingest.expected import warn_of_empty_ends
from ratemap.ingest.standards import read_standard
from ratemap.io.draws import Draws
from ratemap.io.record import Record
from ratemap.smoothers.car.fits import fit_of
from ratemap.smoothers.interface import Setting
from ratemap.smoothers.reliability import precise_rate
from ratemap.streams import stream

METHOD = "adjusted"
_TABLES = (*Adjusted.TABLES, "groups", "inequality", "checks", "left_out")
LEAST_OWN_SHARE = 0.2
"""A rate with a smaller share of its own is borrowed almost wholly, and is not reliable."""


def _of_groups(rates: Floats, people: Floats, members: sparse.csr_array) -> Floats:
    """From draws x areas x periods x bands to the same of groups. At an age without people, its areas count alike."""
    sums, (draws, areas) = members @ people.reshape(len(people), -1), rates.shape[:2]
    weights = people.reshape(areas, -1) + (members.T @ (sums == 0))
    totals = members @ (np.moveaxis(rates.reshape(draws, areas, -1), 0, 2) * weights[..., None]).reshape(areas, -1)
    means = totals.reshape(*sums.shape, draws) / np.maximum(members @ weights, 1e-300)[..., None]
    return np.moveaxis(means, 2, 0).reshape(draws, -1, *rates.shape[2:])


@dataclass(frozen=True)
class _Run:
    options: Adjusted
    bands: Bands
    spans: list[str]
    weights: Floats
    """Ranges x bands, times `per`."""
    groups: pd.DataFrame
    setting: Setting
    per: float
    threads: int

    def adjusted(self, batches: Iterable[Floats], grid: Grid, columns: Sequence[pd.Series]) -> list[Floats]:
        """Draws x units x periods x ranges: of the areas, and then of each column's groups."""
        members, found = list(map(membership, columns)), []
        for rates in batches:
            units = [rates, *(_of_groups(rates, grid.people, own) for own in members)]
            found.append([(own @ self.weights.T).astype(np.float32) for own in units])
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def slices(self, grid: Grid) -> Iterator[tuple[tuple[Any, ...], dict[str, str | None]]]:
        """Each range and period: its place along the last two axes, and its columns."""
        for (at, ages), (when, period) in product(enumerate(self.options.ages), enumerate(grid.periods)):
            keys = {"outcome": grid.outcome, "ages": ages, "period": period or None}
            yield (..., when, at), keys | {"stratum": grid.stratum or None, "age_span": self.spans[at]}

    def in_ranges(self, values: Floats, grid: Grid) -> Floats:
        """Sums over each range's bands; NaN only if all are."""
        values, inside = values.reshape(grid.people.shape), self.weights.T > 0
        return np.where(~np.isnan(values) @ inside, np.nan_to_num(values) @ inside, np.nan)


def _estimates(run: _Run, grid: Grid, fit: AgeFit) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """The areas' rows, the whole study's, and the areas' draws."""
    options, geography, column = run.options, run.setting.geography, run.options.benchmark_column
    columns = [pd.Series("study", range(len(geography)), "category"), *([run.groups[column]] if column else [])]
    draws, whole, *of_groups = run.adjusted(fit.draws, grid, columns)
    # The cells' own means keep the skew of their counts, unless a cell without a count is too vague to have one.
    means = (fit.cells.risk.reshape(grid.unit.shape) * grid.unit) @ run.weights.T
    low, high, people = (run.in_ranges(own, grid) for own in (grid.observed.low, grid.observed.high, grid.people))
    rows, overall = [], []
    for place, keys in run.slices(grid):
        own, benchmarks = draws[place].astype(float), whole[place]
        if column:
            benchmarks = np.pad(of_groups[0][place], [(0, 0), (0, 1)], constant_values=np.nan)[:, columns[1].cat.codes]
        elif isinstance(options.benchmark, float):
            benchmarks = np.array(options.benchmark)
        median, lower, upper = np.quantile(own, (0.5, 0.025, 0.975), axis=0)
        rate, share, cases = (
            np.where(means[place] < upper, means[place], median),
            fit.own_share[place],
            fit.own_cases[place],
        )
        reliable = precise_rate(cases, rate, lower, upper) & (share >= LEAST_OWN_SHARE) & (not fit.cells.failure)
        table = {"id": geography.ids, "name": geography.names, **keys, "rate": rate, "lower": lower, "upper": upper}
        table |= {"reliable": reliable, "per": run.per, "sd": own.std(axis=0), "own_share": share, "own_cases": cases}
        table |= {"cases_low": low[place], "cases_high": high[place], "population": people[place]}
        table |= {"benchmark": column or str(options.benchmark or "study"), **against_benchmark(own, benchmarks)}
        rows.append(pd.DataFrame(table))
        ends = dict(zip(("rate", "lower", "upper"), np.quantile(whole[place], (0.5, 0.025, 0.975)), strict=True))
        overall.append({**keys, **ends, "per": run.per, "year": grid.years[place[1]] if keys["period"] else np.nan})
    return pd.concat(rows), pd.DataFrame(overall), draws


def _cell_keys(run: _Run, grid: Grid) -> dict[str, Any]:
    geography, (area, period, band) = run.setting.geography, np.indices(grid.people.shape).reshape(3, -1)
    keys = {"id": np.array(geography.ids)[area], "name": np.array(geography.names)[area], "outcome": grid.outcome}
    periods, ages = np.array([label or None for label in grid.periods]), np.array(list(map(str, run.bands.ages)))
    return keys | {"age": ages[band], "period": periods[period], "stratum": grid.stratum or None}


def _group_tables(run: _Run, grid: Grid, random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    geography, options = run.setting.geography, run.options
    has_count = grid.observed.informative.reshape(len(geography), -1).sum(axis=1) > 0
    known = informed(run.groups, has_count)
    model = build_model(
        geography.adjacency, grid.years, len(run.bands.ages), options.priors, group_design(known, has_count)
    )
    posterior = Posterior(model, grid.likelihood, f"{grid.outcome}, groups", run.threads, None, options.memory_gb)
    drawn = run.adjusted(drawn_rates(grid, posterior, random), grid, [column for _, column in known.items()])[1:]
    people, tables, indices = run.in_ranges(grid.people, grid), [], []
    for (name, column), draws in zip(run.groups.items(), drawn, strict=True):
        reference = run.groups.attrs["references"][name]
        for place, keys in run.slices(grid):
            own, keys = membership(known[name]) @ people[place], keys | {"method": METHOD}
            found = GroupRates.of_draws(np.where((own > 0) & (not posterior.failure), draws[place], np.nan), own)
            tables.append(pd.DataFrame({**keys, **group_table(column, found, reference), "per": run.per}))
            indices.append(pd.DataFrame({**keys, **index_table(column, found), "per": run.per}))
            reference = tables[-1]["reference"].iloc[0]
    return pd.concat(tables), pd.concat(indices)


def _tables(run: _Run, grid: Grid) -> tuple[dict[str, pd.DataFrame], Floats]:
    options, geography, random = run.options, run.setting.geography, stream(run.setting.seed, "adjusted", grid.stratum)
    model = build_model(geography.adjacency, grid.years, len(run.bands.ages), options.priors)
    fit, keys = fit_ages(model, grid, run.weights, options, random, run.threads), _cell_keys(run, grid)
    estimates, overall, draws = _estimates(run, grid, fit)
    # The slopes of the study's curves are of no interest, and may be skewed without harm.
    cells = fit_of(replace(fit.cells, caution=""), grid.likelihood, lambda values: values, not len(geography.links))
    if not cells.converged:
        progress.logger.warning("warning: %s, adjusted rates: %s", grid.outcome, cells.warning)
    unit, names = run.per * grid.unit.ravel(), {"outcome": grid.outcome, "method": METHOD, "stratum": keys["stratum"]}
    rates = {
        "rate": cells.risk * unit,
        "lower": fit.cells.lower * unit,
        "upper": fit.cells.upper * unit,
        "per": run.per,
    }
    assert cells.criteria
    criteria = cells.criteria._asdict() | {"waic": np.nansum(cells.criteria.waic)}
    tables = {
        "estimates": estimates,
        "by_age": pd.DataFrame(keys | rates),
        "overall": overall,
        "parameters": pd.DataFrame({**names, **pd.DataFrame(cells.parameters, columns=list(Parameter._fields))}),
        "fit": pd.DataFrame(
            [names | criteria | {**cells.diagnostics, "converged": cells.converged, "warning": cells.warning}]
        ),
    }
    if len(run.groups.columns):
        tables["groups"], tables["inequality"] = _group_tables(run, grid, stream(run.setting.seed, "groups"))
    if options.checks:
        summary, left_out = check_model(grid.family, grid.observed, fit.posterior, stream(run.setting.seed, "checks"))
        tables |= {
            "checks": pd.DataFrame({**names, **summary}),
            "left_out": pd.DataFrame({**keys, "method": METHOD, **left_out}),
        }
    return tables, draws


def adjust(
    options: Adjusted,
    counts: Counts,
    timed: bool,
    groups: pd.DataFrame,
    setting: Setting,
    per: float,
    record: Record,
    threads: int = 1,
) -> tuple[dict[str, pd.DataFrame], Draws]:
    """The tables by name, and the draws. What the options do not ask for is empty."""
    bands = shared_bands(counts, read_standard(options.standard, record), record)
    spans, weights = range_weights(bands, options.ages, counts.file)
    run, parts, kept = _Run(options, bands, spans, per * weights, groups, setting, per, threads), defaultdict(list), {}
    if timed and options.periods == "apart":
        warn_of_empty_ends(counts, record)
    every = list(grids(counts, bands, options, timed))
    periods = [period for period in ["", *counts.periods] if any(period in grid.periods for grid in every)]
    for grid in every:
        tables, draws = _tables(run, grid)
        for name, table in tables.items():
            parts[name].append(table)
        if options.draws:
            subject, draws = (
                ", ".join(filter(None, [grid.outcome, grid.stratum])),
                stream(setting.seed).permutation(draws),
            )
            kept[subject] = np.full((*draws.shape[:2], len(periods), draws.shape[3]), np.nan, np.float32)
            kept[subject][:, :, [periods.index(period) for period in grid.periods]] = draws
    labels = {"outcome": list(kept), "id": counts.ids, "period": periods, "ages": options.ages}
    tables = {name: pd.concat(parts[name] or [pd.DataFrame()], ignore_index=True) for name in _TABLES}
    for table in tables.values():
        if "per" in table:
            table["rate_time"] = None if counts.years is None else YEARLY
    return tables, Draws("rate", labels, np.stack(list(kept.values()), 1) if kept else np.empty(0))
