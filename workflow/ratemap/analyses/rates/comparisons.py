"""The tables of `rates` that compare groups of areas, and areas with a benchmark."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.groups import direct_rates, pooled_risks
from ratemap.analyses.rates.methods.joint_draws import joint_draws
from ratemap.analyses.rates.options import Rates
from ratemap.arrays import Floats
from ratemap.inference.groups import (
    GroupRates,
    against_benchmark,
    group_table,
    groups_with_counts,
    inequality_table,
    membership,
    weighted_means,
)
from ratemap.inference.posterior import convergence_columns
from ratemap.ingest.bands import Bands, common_age_bands
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import observed_in
from ratemap.ingest.standards import read_standard
from ratemap.io.record import Record
from ratemap.io.results import concat_tables
from ratemap.smoothers.interface import Setting, design_for
from ratemap.streams import random_stream


class Comparisons(NamedTuple):
    """The tables groups.csv, inequality.csv and benchmarks.csv. Each row says whether its fit has converged."""

    groups: pd.DataFrame
    inequality: pd.DataFrame
    benchmarks: pd.DataFrame


class _Estimate(NamedTuple):
    """The rates of one grouping by one method."""

    method: str
    groups: pd.Series
    rates: GroupRates
    to_crude: Floats | float
    """The factor from each group's indirectly standardised rate to its cases over its population."""
    failure: str = ""


class _Outcome:
    """One outcome's data. Its rates are those of estimates.csv or, without populations, relative risks."""

    def __init__(self, rows: pd.DataFrame, setting: Setting, per: float) -> None:
        self.design = design_for(rows, setting)
        self.observed = observed_in(rows)
        units = self.design.family.units(rows, per)
        self.unit_columns = {"per": units.per, "rate_time": units.rate_time}
        self.per = units.per * units.rate_factor
        self._level = np.nan_to_num(units.average, nan=1.0)
        self._population = rows["population" if units.per > 0 else "expected"].fillna(0).to_numpy()
        self._random = random_stream(setting.seed, "groups")

    def _to_crude(self, groups: pd.Series, used: Floats) -> Floats:
        expected_rates = np.divide(self.design.size, self._population, np.zeros(len(used)), where=self._population > 0)
        return weighted_means(membership(groups), expected_rates, self._population * used) * self.per / self._level

    def raw(self, groups: pd.Series) -> tuple[GroupRates, Floats]:
        """Return the groups' unsmoothed rates, from the areas with a count, and the factors that make them crude."""
        pooled = pooled_risks(self.design.family, self.observed, groups)
        estimates, per_case, max_rates = (self._level * risks for risks in pooled)
        used = self.observed.informative.astype(float)
        population = membership(groups) @ (self._population * used)
        rates = GroupRates.independent(estimates, per_case, population, self._random, max_rates)
        return rates, self._to_crude(groups, used)

    def modelled(self, risks: Floats, groups: pd.Series) -> tuple[GroupRates, Floats]:
        """Return the same from draws x areas of the risks. An area without a count enters by its prediction."""
        members = membership(groups)
        used = 1.0 * ~np.isnan(risks[0])
        draws = self._level * weighted_means(members, risks, self.design.size * used)
        return GroupRates.from_draws(draws, members @ (self._population * used)), self._to_crude(groups, used)

    def raw_benchmarks(self, benchmark: float | pd.Series) -> dict[str, Any]:
        """Compare each area's unsmoothed rate with a fixed rate, or with its group's, which is taken as known."""
        rates = np.where(self.design.has_value, self._level * self.design.family.unsmoothed(self.observed), np.nan)
        if isinstance(benchmark, pd.Series):
            group_rates = self._level * pooled_risks(self.design.family, self.observed, benchmark).estimates[0]
            benchmark = np.append(group_rates, np.nan)[benchmark.cat.codes]
        ratio, lower, upper = rates / np.where(np.greater(benchmark, 0), benchmark, np.nan)
        ratios = {"ratio": ratio, "ratio_lower": lower, "ratio_upper": upper}
        return {"benchmark_rate": benchmark, **ratios, "p_above": np.nan}

    def modelled_benchmarks(self, risks: Floats, benchmark: float | pd.Series) -> dict[str, Floats]:
        """Compare each area with a fixed rate, or with its group's, in each of the draws x areas of the risks."""
        if not isinstance(benchmark, pd.Series):
            return against_benchmark(self._level * risks, np.array(benchmark))
        # An area in no group has the code -1, which selects the padding.
        draws = np.pad(self.modelled(risks, benchmark)[0].draws, [(0, 0), (0, 1)], constant_values=np.nan)
        return against_benchmark(self._level * risks, draws[:, benchmark.cat.codes])


def _estimates(
    outcome: _Outcome, options: Rates, groups: pd.DataFrame, direct: tuple[Cells, Bands] | None, threads: int
) -> Iterator[_Estimate]:
    """Yield the rates of every grouping: unsmoothed, then directly standardised, and then by each model."""
    for _, column in groups.items():
        yield _Estimate("raw", column, *outcome.raw(column))
    if direct:
        for _, column in groups.items():
            rates = direct_rates(*direct, column, outcome.per, random_stream(outcome.design.seed, "direct"))
            yield _Estimate("standardised", column, rates, np.nan)
    for model in options.models if len(groups.columns) else ():
        with_counts = groups_with_counts(groups, outcome.observed.informative)
        draws = joint_draws(model, outcome.design, outcome.observed, threads, with_counts)
        for name, column in groups.items():
            yield _Estimate(model.key, column, *outcome.modelled(draws.risks, with_counts[name]), draws.failure)


def _benchmarks(outcome: _Outcome, options: Rates, groups: pd.DataFrame, name: str, threads: int) -> pd.DataFrame:
    """Return the rows of benchmarks.csv for the outcome with this name."""
    geography = outcome.design.geography
    benchmark: float | pd.Series = pd.Series("study", range(len(geography)), "category")
    if options.benchmark_column:
        benchmark = groups[options.benchmark_column]
    elif isinstance(options.benchmark, float):
        benchmark = options.benchmark

    def table(method: str, columns: dict[str, Any], failure: str) -> pd.DataFrame:
        keys = {"id": geography.ids, "name": geography.names, "outcome": name, "method": method}
        label = options.benchmark_column or str(options.benchmark or "study")
        return pd.DataFrame(keys | {"benchmark": label} | columns | outcome.unit_columns | convergence_columns(failure))

    tables = [table("raw", outcome.raw_benchmarks(benchmark), "")]
    for model in options.models:
        draws = joint_draws(model, outcome.design, outcome.observed, threads)
        tables.append(table(model.key, outcome.modelled_benchmarks(draws.risks, benchmark), draws.failure))
    return pd.concat(tables, ignore_index=True)


def compare(
    options: Rates,
    rows: pd.DataFrame,
    groups: pd.DataFrame,
    direct: tuple[Cells, Bands] | None,
    setting: Setting,
    per: float,
    threads: int = 1,
) -> Comparisons:
    """Return the comparisons for one outcome's rows of expected counts, with rates per `per`.

    `groups` has a categorical column for each grouping. With `direct`, which is the outcome's cells and their age
    bands, the groups also get directly standardised rates.
    """
    name = rows["outcome"].iloc[0]
    outcome = _Outcome(rows, setting, per)
    references = dict(groups.attrs.get("references", {}))
    tables, indices = [], []
    for method, column, rates, to_crude, failure in _estimates(outcome, options, groups, direct, threads):
        table = group_table(column, rates, references[column.name])
        # Every method keeps the first one's reference.
        references[column.name] = table["reference"].iloc[0]
        crude = {f"crude{end}": to_crude * table[f"rate{end}"] for end in ("", "_lower", "_upper")}
        keys = {"outcome": name, "method": method}
        last = outcome.unit_columns | convergence_columns(failure)
        tables.append(pd.DataFrame({**keys, **table, **crude, **last}))
        indices.append(pd.DataFrame({**keys, **inequality_table(column, rates), **last}))
    by_group = (pd.concat(parts or [pd.DataFrame()], ignore_index=True) for parts in (tables, indices))
    return Comparisons._make([*by_group, _benchmarks(outcome, options, groups, name, threads)])


def compare_outcomes(
    options: Rates,
    table: pd.DataFrame,
    counts: Counts,
    groups: pd.DataFrame,
    setting: Setting,
    per: float,
    threads: int,
) -> Comparisons:
    """Apply `compare` to every outcome of the table of expected counts. `counts` are for the standardised rates."""
    bands = common_age_bands(counts, read_standard(options.standard, Record()), Record()) if options.standard else None
    parts = []
    for outcome, rows in table.groupby("outcome", sort=False):
        direct = (counts.outcomes[str(outcome)], bands) if bands else None
        parts.append(compare(options, rows, groups, direct, setting, per, threads))
    return concat_tables(parts)
