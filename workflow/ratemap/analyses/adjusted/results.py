"""Build the result tables of `adjusted`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap import progress
from ratemap.analyses.adjusted.methods.fits import AgeFit, fit_ages, rate_draws
from ratemap.analyses.adjusted.methods.grid import Grid, grids, range_weights
from ratemap.analyses.adjusted.methods.model import build_model
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.arrays import Floats
from ratemap.inference.fit import fit
from ratemap.inference.group_tables import GroupTables, spread_to_areas
from ratemap.inference.groups import GroupRates, against_benchmark, groups_with_counts, membership
from ratemap.inference.model.group_effects import group_design
from ratemap.inference.parameter import LEVELS, Parameter
from ratemap.inference.posterior import Summary, convergence_columns
from ratemap.inference.predictive import check_model
from ratemap.ingest.bands import Bands, common_age_bands
from ratemap.ingest.cells import YEARLY, Counts
from ratemap.ingest.expected import warn_of_empty_ends
from ratemap.ingest.standards import read_standard
from ratemap.io.draws import Draws
from ratemap.io.record import Record
from ratemap.smoothers.car.fits import fit_from_summary
from ratemap.smoothers.interface import Setting
from ratemap.streams import random_stream

METHOD = "adjusted"
_TABLES = (*Adjusted.TABLES, "groups", "inequality", "checks", "left_out")
# A rate that has less of its precision from the area's counts is almost wholly borrowed, and is not reliable.
_MIN_DATA_FRACTION = 0.2
_APPROXIMATION_FAILED = (
    "NOT CONVERGED: the approximation that measures each area's own information. The sampled estimates do not rest on "
    "it, but none can be called reliable."
)


def _group_rates(rates: Floats, population: Floats, members: sparse.csr_array) -> Floats:
    """Return population-weighted means over each group's areas, for rates as draws x areas x periods x bands.

    At an age for which a group has no population, its areas count equally.
    """
    draws, areas = rates.shape[:2]
    population = population.reshape(areas, -1)
    weights = population + members.T @ (members @ population == 0)
    weighted = np.moveaxis(rates.reshape(draws, areas, -1), 0, 2) * weights[..., None]
    totals = (members @ weighted.reshape(areas, -1)).reshape(members.shape[0], -1, draws)
    means = totals / np.maximum(members @ weights, 1e-300)[..., None]
    return np.moveaxis(means, 2, 0).reshape(draws, -1, *rates.shape[2:])


@dataclass(frozen=True)
class _Standardisation:
    """This fits one grid, and directly standardises its age-specific rates on each joint posterior draw."""

    grid: Grid
    options: Adjusted
    bands: Bands
    spans: list[str]
    weights: Floats
    """The standard's weights as ranges x bands, times `per`."""
    groups: pd.DataFrame
    setting: Setting
    per: float
    threads: int

    def _standardise(self, batches: Iterable[Floats], groupings: Sequence[pd.Series]) -> list[Floats]:
        """Return draws x units x periods x ranges of standardised rates: for the areas, and then for each grouping."""
        memberships = list(map(membership, groupings))
        standardised = []
        for rates in batches:
            units = [rates, *(_group_rates(rates, self.grid.population, members) for members in memberships)]
            standardised.append([(by_age @ self.weights.T).astype(np.float32) for by_age in units])
        return [np.concatenate(parts) for parts in zip(*standardised, strict=True)]

    def _slices(self) -> Iterator[tuple[tuple[Any, ...], dict[str, Any]]]:
        """Yield each range and period as an index into the last two axes, with the columns that identify it."""
        for (span, ages), (time, period) in product(enumerate(self.options.ages), enumerate(self.grid.periods)):
            keys = {"outcome": self.grid.outcome, "ages": ages, "period": period or None}
            yield (..., time, span), keys | {"stratum": self.grid.stratum or None, "age_span": self.spans[span]}

    def _range_totals(self, values: Floats) -> Floats:
        """Return the cells' sums over each range's bands, as areas x periods x ranges. A sum is NaN only if all are."""
        values = values.reshape(self.grid.population.shape)
        inside = self.weights.T > 0
        return np.where(~np.isnan(values) @ inside, np.nan_to_num(values) @ inside, np.nan)

    def _estimates(
        self, age_fit: AgeFit, summary: Summary, random: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
        """Return the rows of estimates.csv and of overall.csv, and the draws of the areas' standardised rates."""
        grid = self.grid
        geography = self.setting.geography
        benchmark = self.options.benchmark
        column = self.options.benchmark_column
        # The first grouping gives overall.csv, and the last one gives the benchmark unless that is a fixed rate.
        groupings = [pd.Series("study", range(len(geography)), "category"), *([self.groups[column]] if column else [])]
        all_draws, *group_draws = self._standardise(rate_draws(grid, age_fit.posterior, random), groupings)
        means = grid.rates_of_risks(summary.risk) @ self.weights.T
        totals = {"cases_low": grid.observed.low, "cases_high": grid.observed.high, "population": grid.population}
        totals = {name: self._range_totals(values) for name, values in totals.items()}
        # Beside a sampled fit that stands, what a failed approximation measured is left empty.
        measured = 1.0 if age_fit.approximation.converged or not age_fit.posterior.converged else np.nan
        estimates, overall = [], []
        for index, keys in self._slices():
            draws = all_draws[index].astype(float)
            by_group = spread_to_areas(group_draws[-1][index], groupings[-1])
            benchmarks = np.array(benchmark) if isinstance(benchmark, float) else by_group
            median, lower, upper = np.quantile(draws, LEVELS, axis=0)
            # The cells' means keep the skew of their counts, but a cell without a count may be too vague to have one.
            rate = np.where(means[index] < upper, means[index], median)
            fraction = measured * age_fit.data_fraction[index]
            cases = measured * age_fit.effective_cases[index]
            # The effective sample size is capped at the actual one, which it can pass near 0% and 100%.
            sample_size = np.minimum(cases * self.per / rate, totals["population"][index])
            precise = grid.family.is_precise(cases, sample_size, *np.array([rate, lower, upper]) / self.per)
            reliable = precise & (fraction >= _MIN_DATA_FRACTION) & age_fit.posterior.converged
            table = {"id": geography.ids, "name": geography.names, **keys, "rate": rate, "lower": lower, "upper": upper}
            table |= {"reliable": reliable, "per": self.per, "sd": draws.std(axis=0), "own_share": fraction}
            table |= {"own_cases": cases} | {name: values[index] for name, values in totals.items()}
            table |= {"benchmark": column or str(benchmark or "study"), **against_benchmark(draws, benchmarks)}
            estimates.append(pd.DataFrame(table))
            limits = dict(zip(("rate", "lower", "upper"), np.quantile(group_draws[0][index], LEVELS), strict=True))
            year = grid.years[index[1]] if keys["period"] else np.nan
            overall.append({**keys, **limits, "per": self.per, "year": year})
        return pd.concat(estimates), pd.DataFrame(overall), all_draws

    def _cell_keys(self) -> dict[str, Any]:
        """Return the columns that identify each cell of the grid."""
        area, period, band = np.indices(self.grid.population.shape).reshape(3, -1)
        return {
            "id": np.array(self.setting.geography.ids)[area],
            "name": np.array(self.setting.geography.names)[area],
            "outcome": self.grid.outcome,
            "age": np.array(list(map(str, self.bands.ages)))[band],
            "period": np.array([label or None for label in self.grid.periods])[period],
            "stratum": self.grid.stratum or None,
        }

    def _group_tables(self) -> dict[str, pd.DataFrame]:
        """Return groups.csv and inequality.csv, from a refit with group effects. If that fails, they have no rates."""
        grid = self.grid
        has_count = grid.observed.informative.reshape(len(grid.population), -1).sum(axis=1) > 0
        groups = groups_with_counts(self.groups, has_count)
        members = group_design(groups, has_count)
        adjacency = self.setting.geography.adjacency
        model = build_model(adjacency, grid.years, len(self.bands.ages), self.options.priors, members)
        task = f"{grid.outcome}, groups"
        refit = fit(model, grid.likelihood, task, threads=self.threads, memory_gb=self.options.memory_gb)
        refit.log_failure(task)
        batches = rate_draws(grid, refit, random_stream(self.setting.seed, "groups"))
        group_draws = self._standardise(batches, [groups[name] for name in groups])[1:]
        population = self._range_totals(grid.population)
        last_columns = {"per": self.per, **convergence_columns(refit.failure)}
        tables = GroupTables(self.groups)
        for (name, column), draws in zip(self.groups.items(), group_draws, strict=True):
            for index, keys in self._slices():
                sizes = membership(groups[name]) @ population[index]
                rates = GroupRates.from_draws(np.where((sizes > 0) & refit.converged, draws[index], np.nan), sizes)
                tables.add(column, rates, keys | {"method": METHOD}, last_columns)
        return tables.by_name()

    def tables(self) -> tuple[dict[str, pd.DataFrame], Floats]:
        """Return the tables by name, and the standardised rates as draws x areas x periods x ranges."""
        grid = self.grid
        random = random_stream(self.setting.seed, "adjusted", grid.stratum)
        age_fit = fit_ages(grid, self.weights, self.setting, self.options, random, self.threads)
        caution = _APPROXIMATION_FAILED if age_fit.posterior.converged and age_fit.approximation.failure else ""
        # The engine cautions against skewed slopes, but those of the study's curves are of no interest.
        summary = replace(age_fit.posterior.summarise(1.0), caution="")
        estimates, overall, draws = self._estimates(age_fit, summary, random)
        unlinked = not len(self.setting.geography.links)
        cell_fit = fit_from_summary(summary, grid.likelihood, lambda values: values, unlinked)
        warning = f"{caution} {cell_fit.warning}".strip()
        if caution or not cell_fit.converged:
            progress.logger.warning("warning: %s, adjusted rates: %s", grid.outcome, warning)
        risks = {"rate": cell_fit.risk, "lower": summary.lower, "upper": summary.upper}
        by_age = {name: self.per * grid.rates_of_risks(values).ravel() for name, values in risks.items()}
        keys = {"outcome": grid.outcome, "method": METHOD, "stratum": grid.stratum or None}
        assert cell_fit.criteria
        fit_row = keys | cell_fit.criteria._asdict() | {"waic": np.nansum(cell_fit.criteria.waic)}
        fit_row |= {**cell_fit.diagnostics, "converged": cell_fit.converged, "warning": warning}
        tables = {
            "estimates": estimates,
            "by_age": pd.DataFrame(self._cell_keys() | by_age | {"per": self.per}),
            "overall": overall,
            "parameters": pd.DataFrame({**keys, **pd.DataFrame(cell_fit.parameters, columns=list(Parameter._fields))}),
            "fit": pd.DataFrame([fit_row]),
        }
        if len(self.groups.columns):
            tables |= self._group_tables()
        if self.options.checks:
            random = random_stream(self.setting.seed, "checks")
            checks = check_model(grid.family, grid.observed, age_fit.approximation, random)
            tables["checks"] = pd.DataFrame({**keys, **checks.summary})
            tables["left_out"] = pd.DataFrame({**self._cell_keys(), "method": METHOD, **checks.cells})
        crude_rate = np.average(grid.rates_of_risks(summary.risk), weights=grid.population)
        labels = grid.family.label_columns(self.per * crude_rate)
        return {name: table.assign(**labels) if "per" in table else table for name, table in tables.items()}, draws


def adjust(
    options: Adjusted,
    counts: Counts,
    has_periods: bool,
    groups: pd.DataFrame,
    setting: Setting,
    per: float,
    record: Record,
    threads: int = 1,
) -> tuple[dict[str, pd.DataFrame], Draws]:
    """Estimate each area's age-standardised rate or proportion per `per`, and return the tables and the joint draws.

    `has_periods` says whether the config names a column of periods, and `groups` has a column for each grouping of the
    areas. A table that the options do not ask for is empty, as are the draws.
    """
    bands = common_age_bands(counts, read_standard(options.standard, record), record)
    spans, weights = range_weights(bands, options.ages, counts.file)
    if has_periods and options.periods == "apart":
        warn_of_empty_ends(counts, record)
    all_grids = list(grids(counts, bands, options, has_periods))
    periods = [period for period in ["", *counts.periods] if any(period in grid.periods for grid in all_grids)]
    by_grid = []
    kept = {}
    for grid in all_grids:
        standardisation = _Standardisation(grid, options, bands, spans, per * weights, groups, setting, per, threads)
        tables, draws = standardisation.tables()
        by_grid.append(tables)
        if options.draws:
            subject = ", ".join(filter(None, [grid.outcome, grid.stratum]))
            kept[subject] = np.full((*draws.shape[:2], len(periods), draws.shape[3]), np.nan, np.float32)
            kept[subject][:, :, list(map(periods.index, grid.periods))] = random_stream(setting.seed).permutation(draws)
    tables = {
        name: pd.concat([part.get(name, pd.DataFrame()) for part in by_grid], ignore_index=True) for name in _TABLES
    }
    for table in tables.values():
        if "per" in table:
            table["rate_time"] = None if counts.years is None else YEARLY
    labels = {"outcome": list(kept), "id": counts.ids, "period": periods, "ages": options.ages}
    return tables, Draws("rate", labels, np.stack(list(kept.values()), 1) if kept else np.empty(0))
