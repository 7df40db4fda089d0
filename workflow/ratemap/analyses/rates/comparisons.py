"""The tables of `rates` that compare groups of areas, and areas with a benchmark."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ratemap.analyses.rates.methods.groups import direct_rates, raw_risks
from ratemap.analyses.rates.methods.joint_draws import JointDraws
from ratemap.analyses.rates.options import Rates
from ratemap.arrays import Floats
from ratemap.inference.groups import (
    GroupRates,
    against_benchmark,
    group_table,
    index_table,
    informed,
    membership,
    weighted_means,
)
from ratemap.ingest.bands import Bands, shared_bands
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.observed import observed_in
from ratemap.ingest.standards import read_standard
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.units import Units
from ratemap.streams import stream

STANDARDISED = "standardised"


class Comparisons(NamedTuple):
    groups: pd.DataFrame
    inequality: pd.DataFrame
    benchmarks: pd.DataFrame


class _Outcome:
    """Its rates are those of estimates.csv; without people, relative risks."""

    def __init__(self, rows: pd.DataFrame, setting: Setting, per: float) -> None:
        self.design, self.observed = design_for(rows, setting), observed_in(rows)
        self._units, self._expected = Units(self.design.family, rows, per), rows["expected"].fillna(0).to_numpy()
        self.per, self.level = self._units.per, np.nan_to_num(self._units.average, nan=1.0)
        self._people = rows["population" if self.per > 0 else "expected"].fillna(0).to_numpy()
        self.unit = {"per": self.per, "rate_time": self._units.rate_time}
        self.factor = self.per * self._units.rate_factor
        self._random = stream(setting.seed, "groups")

    def _crude_factor(self, members: sparse.csr_array, used: Floats) -> Floats:
        """From a group's indirectly standardised rate to its cases over its people."""
        usual = np.divide(self._expected, self._people, np.zeros(len(used)), where=self._people > 0)
        return weighted_means(members, usual, self._people * used) * self.factor / self.level

    def raw(self, groups: pd.Series) -> tuple[GroupRates, Floats]:
        (risks, per_case, most), members = raw_risks(self.design.family, self.observed, groups), membership(groups)
        used = self.observed.informative.astype(float)
        found = GroupRates.independent(
            self.level * risks,
            self.level * per_case,
            members @ (self._people * used),
            self._random,
            None if most is None else self.level * most,
        )
        return found, self._crude_factor(members, used)

    def modelled(self, risks: Floats, groups: pd.Series) -> tuple[GroupRates, Floats]:
        """An area without a count enters by its prediction."""
        members, used = membership(groups), 1.0 * ~np.isnan(risks[0])
        draws = self.level * weighted_means(members, risks, self._expected * used)
        return GroupRates.of_draws(draws, members @ (self._people * used)), self._crude_factor(members, used)

    def raw_benchmarks(self, benchmark: float | pd.Series) -> dict[str, Floats]:
        """The benchmark is taken as known."""
        rates = np.where(self.design.has_value, self.level * self.design.family.raw(self.observed), np.nan)
        if isinstance(benchmark, pd.Series):
            of_groups = self.level * raw_risks(self.design.family, self.observed, benchmark)[0][0]
            benchmark = np.append(of_groups, np.nan)[benchmark.cat.codes]
        ratios = rates / np.where(np.greater(benchmark, 0), benchmark, np.nan)
        columns = dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratios, strict=True))
        return {"benchmark_rate": np.broadcast_to(benchmark, rates.shape[1:]), **columns, "p_above": rates[0] * np.nan}

    def modelled_benchmarks(self, risks: Floats, benchmark: float | pd.Series) -> dict[str, Floats]:
        if not isinstance(benchmark, pd.Series):
            return against_benchmark(self.level * risks, np.array(benchmark))
        draws = self.modelled(risks, benchmark)[0].draws
        return against_benchmark(
            self.level * risks, np.pad(draws, [(0, 0), (0, 1)], constant_values=np.nan)[:, benchmark.cat.codes]
        )


def _group_rates(
    own: _Outcome, options: Rates, groups: pd.DataFrame, direct: tuple[Cells, Bands] | None, threads: int
) -> Iterator[tuple[str, pd.Series, GroupRates, Floats | float]]:
    """Each method and grouping, with its rates and what makes them crude ones."""
    for _, column in groups.items():
        yield "raw", column, *own.raw(column)
    for _, column in groups.items() if direct else ():
        assert direct
        yield STANDARDISED, column, direct_rates(*direct, column, own.factor, stream(own.design.seed, "direct")), np.nan
    for method in options.models if len(groups.columns) else ():
        known = informed(groups, own.observed.informative)
        risks = JointDraws(method, own.design, own.observed, threads, known).risks()
        for name, column in groups.items():
            yield method.key, column, *own.modelled(risks, known[name])


def compare(
    options: Rates,
    rows: pd.DataFrame,
    groups: pd.DataFrame,
    direct: tuple[Cells, Bands] | None,
    setting: Setting,
    per: float,
    threads: int = 1,
) -> Comparisons:
    """For one outcome's rows of expected counts; and for directly standardised rates, its cells and their bands."""
    own, keys, tables, indices = _Outcome(rows, setting, per), {"outcome": rows["outcome"].iloc[0]}, [], []
    references = dict(groups.attrs.get("references", {}))
    for method, column, found, crude in _group_rates(own, options, groups, direct, threads):
        table = group_table(column, found, references[column.name])
        # Every method keeps the first one's reference.
        references[column.name] = table["reference"].iloc[0]
        table = table.assign(**{f"crude{end}": crude * table[f"rate{end}"] for end in ("", "_lower", "_upper")})
        tables.append(pd.DataFrame({**keys, "method": method, **table, **own.unit}))
        indices.append(pd.DataFrame({**keys, "method": method, **index_table(column, found), **own.unit}))

    column, geography = options.benchmark_column, setting.geography
    whole = pd.Series("study", range(len(rows)), "category")
    benchmark = groups[column] if column else options.benchmark if isinstance(options.benchmark, float) else whole
    found_by = {"raw": own.raw_benchmarks(benchmark)}
    for model in options.models:
        found_by[model.key] = own.modelled_benchmarks(
            JointDraws(model, own.design, own.observed, threads).risks(), benchmark
        )
    names = {"id": geography.ids, "name": geography.names, **keys}
    benchmarks = [
        pd.DataFrame(
            {**names, "method": key, "benchmark": column or str(options.benchmark or "study"), **columns, **own.unit}
        )
        for key, columns in found_by.items()
    ]
    return Comparisons(
        *(pd.concat(parts or [pd.DataFrame()], ignore_index=True) for parts in (tables, indices, benchmarks))
    )


def compare_outcomes(
    options: Rates,
    table: pd.DataFrame,
    counts: Counts,
    groups: pd.DataFrame,
    setting: Setting,
    per: float,
    threads: int,
) -> dict[str, pd.DataFrame]:
    """For the table that `expected_counts` gives. The counts are used only for directly standardised rates."""
    bands = shared_bands(counts, read_standard(options.standard, Record()), Record()) if options.standard else None
    found = [
        compare(options, rows, groups, (counts.outcomes[str(outcome)], bands) if bands else None, setting, per, threads)
        for outcome, rows in table.groupby("outcome", sort=False)
    ]
    return {name: pd.concat([getattr(one, name) for one in found], ignore_index=True) for name in Comparisons._fields}
