"""The tables of `rates` that compare groups of areas, and areas with a benchmark."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.rates.methods.direct import direct_rates
from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import joint_draws
from ratemap.arrays import Bools, Floats, sums_by
from ratemap.families.base import CountFamily
from ratemap.families.registry import count_family
from ratemap.inference.group_tables import GroupTables, spread_to_areas
from ratemap.inference.groups import GroupRates, against_benchmark, groups_with_counts, membership, weighted_means
from ratemap.inference.posterior import convergence_columns
from ratemap.ingest.bands import Bands, common_age_bands
from ratemap.ingest.cells import Counts
from ratemap.ingest.observed import Observed, observed_in
from ratemap.ingest.standards import read_standard
from ratemap.io.record import Record
from ratemap.io.results import concat_tables
from ratemap.smoothers.interface import Setting, design_for
from ratemap.streams import random_stream

_PERCENTILES = np.arange(101)


class Comparisons(NamedTuple):
    """The tables groups.csv, inequality.csv and benchmarks.csv. Each row says whether its fit has converged."""

    groups: pd.DataFrame
    inequality: pd.DataFrame
    benchmarks: pd.DataFrame


class _Outcome:
    """This compares one outcome's rates, which are those of estimates.csv or, without populations, relative risks."""

    def __init__(self, options: Rates, rows: pd.DataFrame, setting: Setting, per: float, threads: int) -> None:
        """Store one outcome's design, observed data, population and units, from its rows of expected counts."""
        self._options = options
        self._threads = threads
        self._name = str(rows["outcome"].iloc[0])
        self._design = design_for(rows, setting)
        self._observed = observed_in(rows)
        self._units = units = self._design.family.units(rows, per)
        self._unit_columns = {"per": units.per, "rate_time": units.rate_time}
        self._per = units.per * units.rate_factor
        self._level = np.nan_to_num(units.average, nan=1.0)
        self._population = rows["population" if units.per > 0 else "expected"].fillna(0).to_numpy()

    def _pooled(self, groups: pd.Series) -> tuple[CountFamily, Observed]:
        """Return the groups' family and counts, as if all of a group's cells belonged to one area."""
        observed = self._observed
        size = self._design.family.size
        codes = groups.cat.codes.to_numpy(np.int64)
        members = membership(groups)
        expected = members @ (size * observed.informative)
        cells = observed.all_cells.subset(codes[observed.all_cells.area] >= 0)
        group = codes[cells.area]
        cells = cells._replace(area=group, fraction=cells.fraction * size[cells.area] / expected[group])
        cells = cells.subset(np.argsort(group, kind="stable"))
        low, high = np.where(expected > 0, np.nan_to_num([observed.low, observed.high]) @ members.T, np.nan)
        return count_family(expected, cells), Observed(low, high, cells)

    def _standardised(self, values: Floats, groups: pd.Series | None = None) -> Floats:
        """Convert rows x areas, or rows x groups, of the study's rate times a risk to the `rate` of estimates.csv.

        The two differ for a proportion with strata, which is standardised through its odds ratio. That is slow, so many
        draws are converted at their percentiles and interpolated between those.
        """
        if np.isnan(self._units.average):
            return values
        units = self._units
        if groups is not None:
            # The areas that are in no group still belong to the standard population, so they become a last group.
            rest = object()
            with_rest = groups.cat.add_categories([rest]).fillna(rest)
            units = units.for_family(self._pooled(with_rest)[0])
        are_draws = len(values) > len(_PERCENTILES)
        knots = np.percentile(values, _PERCENTILES, axis=0) if are_draws else values
        risks = np.pad(knots / self._level, [(0, 0), (0, int(groups is not None))], constant_values=np.nan)
        rates = units.rates(risks)[:, : values.shape[1]]
        if not are_draws:
            return rates
        return np.column_stack([np.interp(*column) for column in zip(values.T, knots.T, rates.T, strict=True)])

    def _raw(self, groups: pd.Series, random: np.random.Generator) -> GroupRates:
        """Return the groups' unsmoothed rates, from the areas that have a count."""
        family, observed = self._pooled(groups)
        risks = family.unsmoothed(observed)
        # Suppressed cells widen the interval, and so make a group's count worth a smaller one.
        lower, upper = family.as_risks(np.array(family.confidence_limits(risks[0] * family.size)))
        cells = observed.all_cells
        has_suppressed = sums_by(cells.area, cells.high > cells.low, len(family.size)) > 0
        variance_inflation = np.where(has_suppressed, np.fmax(((risks[2] - risks[1]) / (upper - lower)) ** 2, 1), 1)
        per_case, max_rates = self._level * family.as_risks(np.array([variance_inflation, family.max_counts]))
        population = membership(groups) @ (self._population * self._observed.informative)
        return GroupRates.independent(self._level * risks, per_case, population, random, max_rates)

    def _modelled(self, risks: Floats, groups: pd.Series) -> GroupRates:
        """Return the groups' rates from draws x areas of the risks. An area without a count enters as predicted."""
        members = membership(groups)
        used = ~np.isnan(risks[0])
        draws = self._level * weighted_means(members, risks, self._design.size * used)
        return GroupRates.from_draws(draws, members @ (self._population * used))

    def _to_crude(self, groups: pd.Series, used: Bools) -> Floats:
        """Return the factor from each group's indirectly standardised rate to its crude one, over the `used` areas."""
        expected_rates = np.divide(self._design.size, self._population, np.zeros(len(used)), where=self._population > 0)
        return weighted_means(membership(groups), expected_rates, self._population * used) * self._per / self._level

    def group_tables(self, groups: pd.DataFrame, counts: Counts, bands: Bands | None) -> dict[str, pd.DataFrame]:
        """Return groups.csv and inequality.csv: unsmoothed, directly standardised (given `bands`) and modelled."""
        tables = GroupTables(groups)

        def add(method: str, column: pd.Series, rates: GroupRates, to_crude: Floats | None, failure: str = "") -> None:
            """Add one method's rates for one grouping. Directly standardised ones have no `to_crude`, and are final."""
            crude = np.full_like(rates.estimates, np.nan)
            if to_crude is not None:
                crude = to_crude * rates.estimates
                estimates, draws = (self._standardised(values, column) for values in (rates.estimates, rates.draws))
                rates = rates._replace(estimates=estimates, draws=draws)
            last = self._unit_columns | convergence_columns(failure)
            crude_columns = dict(zip(("crude", "crude_lower", "crude_upper"), crude, strict=True))
            tables.add(column, rates, {"outcome": self._name, "method": method}, last, **crude_columns)

        random = random_stream(self._design.seed, "groups")
        for _, column in groups.items():
            add("raw", column, self._raw(column, random), self._to_crude(column, self._observed.informative))
        if bands:
            for _, column in groups.items():
                random = random_stream(self._design.seed, "direct")
                rates = direct_rates(counts.outcomes[self._name], bands, column, self._per, random)
                add("standardised", column, rates, None)
        for model in self._options.models if len(groups.columns) else ():
            with_counts = groups_with_counts(groups, self._observed.informative)
            risks, failure = joint_draws(model, self._design, self._observed, self._threads, with_counts)
            for name, column in groups.items():
                to_crude = self._to_crude(with_counts[name], ~np.isnan(risks[0]))
                add(model.key, column, self._modelled(risks, with_counts[name]), to_crude, failure)
        return tables.by_name()

    def _raw_benchmarks(self, benchmark: float | pd.Series) -> dict[str, Any]:
        """Compare each area's unsmoothed rate with a fixed rate, or with its group's, which is taken as known."""
        risks = np.where(self._design.has_value, self._design.family.unsmoothed(self._observed), np.nan)
        if isinstance(benchmark, pd.Series):
            family, observed = self._pooled(benchmark)
            group_rates = self._standardised(self._level * family.unsmoothed(observed), benchmark)[0]
            benchmark = spread_to_areas(group_rates, benchmark)
        ratio, lower, upper = self._standardised(self._level * risks) / np.where(
            np.greater(benchmark, 0), benchmark, np.nan
        )
        ratios = {"ratio": ratio, "ratio_lower": lower, "ratio_upper": upper}
        return {"benchmark_rate": benchmark, **ratios, "p_above": np.nan}

    def _modelled_benchmarks(self, risks: Floats, benchmark: float | pd.Series) -> dict[str, Floats]:
        """Compare each area with a fixed rate, or with its group's, in each of the draws x areas of the risks."""
        if isinstance(benchmark, pd.Series):
            benchmark = spread_to_areas(
                self._standardised(self._modelled(risks, benchmark).draws, benchmark), benchmark
            )
        return against_benchmark(self._standardised(self._level * risks), np.asarray(benchmark))

    def benchmarks(self, groups: pd.DataFrame) -> pd.DataFrame:
        """Return benchmarks.csv, which compares each area with the study, with its group or with a fixed rate."""
        options = self._options
        geography = self._design.geography
        benchmark: float | pd.Series = pd.Series("study", range(len(geography)), "category")
        if options.benchmark_column:
            benchmark = groups[options.benchmark_column]
        elif isinstance(options.benchmark, float):
            benchmark = options.benchmark

        def table(method: str, columns: dict[str, Any], failure: str) -> pd.DataFrame:
            """Return one method's rows of benchmarks.csv: the given columns, with keys, units and convergence."""
            keys = {"id": geography.ids, "name": geography.names, "outcome": self._name, "method": method}
            keys["benchmark"] = options.benchmark_column or str(options.benchmark or "study")
            return pd.DataFrame(keys | columns | self._unit_columns | convergence_columns(failure))

        tables = [table("raw", self._raw_benchmarks(benchmark), "")]
        for model in options.models:
            risks, failure = joint_draws(model, self._design, self._observed, self._threads)
            tables.append(table(model.key, self._modelled_benchmarks(risks, benchmark), failure))
        return pd.concat(tables, ignore_index=True)


def compare_outcomes(
    options: Rates,
    table: pd.DataFrame,
    counts: Counts,
    groups: pd.DataFrame,
    setting: Setting,
    per: float,
    threads: int,
) -> Comparisons:
    """Return the tables of group rates, inequality and benchmarks for every outcome, with rates per `per`.

    `groups` has a categorical column for each grouping. `counts` are read only if the options name a standard, to give
    the groups directly standardised rates too.
    """
    bands = common_age_bands(counts, read_standard(options.standard, Record()), Record()) if options.standard else None
    parts = []
    for _, rows in table.groupby("outcome", sort=False):
        outcome = _Outcome(options, rows, setting, per, threads)
        parts.append(Comparisons(**outcome.group_tables(groups, counts, bands), benchmarks=outcome.benchmarks(groups)))
    return concat_tables(parts)
