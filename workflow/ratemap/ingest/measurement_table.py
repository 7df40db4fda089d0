"""Measurements as the smoothers take them: in the columns of a table of expected counts.

`low` and `high` are both the value as an effect on its `Scale`, and `expected` is the precision of that.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurements import Measured
from ratemap.ingest.scale import Scale
from ratemap.io.record import Record

# The sd of one observation shows only in how much more the small samples scatter than the large ones.
_FEWEST_FOR_SD, _LEAST_SIZE_RATIO = 20, 3
# Against the spread of the values, a smaller error is none, and would cost the engine its digits.
_LEAST_ERROR = 1e-4
_FOLLOWING = 0.5


def _sd_of_one(linked: Floats, sizes: Floats, place: str) -> float:
    """Where values are normal with variance tau^2 + sd^2 / size: the posterior mean, for a flat prior on its share."""
    linked, sizes = linked[~np.isnan(linked)], sizes[~np.isnan(linked)]
    if len(sizes) < _FEWEST_FOR_SD or np.quantile(sizes, 0.9) < _LEAST_SIZE_RATIO * np.quantile(sizes, 0.1):
        raise InputError(
            f"{place}: the samples are too few or too alike in size to tell their errors. Give `sd` or `se`."
        )
    shares = (np.arange(200)[:, None] + 0.5) / 200
    weights = 1 / (1 - shares + shares / sizes / np.mean(1 / sizes))
    means = (weights * linked).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    totals = (weights * (linked - means) ** 2).sum(axis=1) / (len(sizes) - 1)
    logs = 0.5 * (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - (len(sizes) - 1) * np.log(totals))
    return float(np.sqrt(np.average(shares[:, 0] * totals, weights=np.exp(logs - logs.max())) / np.mean(1 / sizes)))


def _errors(
    rows: pd.DataFrame, scale: Scale, source: MeasurementsSource, name: str, file: str, record: Record
) -> Floats:
    """Of the linked values."""
    values = rows["value"].to_numpy()
    z = ndtri(0.5 + source.confidence / 2)
    if "se" in rows or "margin" in rows or "sd" in rows:
        own = (
            rows["se"] if "se" in rows else rows["margin"] / z if "margin" in rows else rows["sd"] / rows["size"] ** 0.5
        )
        return own.to_numpy() / scale.slopes(values)
    if "lower" in rows:
        # A limit at the end of the scale, or past it, says nothing.
        ends = rows[["lower", "upper"]].where(lambda ends: (ends < scale.whole) | (scale.link != "logit"))
        halves = pd.DataFrame(abs(scale.effects(ends) - scale.effects(values)[:, None])).replace(np.inf, np.nan)
        return halves.mean(axis=1).to_numpy() / z
    sizes = rows["size"].to_numpy()
    if scale.link == "logit":
        return (sizes * scale.slopes(values) / scale.whole) ** -0.5
    sd = source.sd if isinstance(source.sd, float) else _sd_of_one(scale.effects(values), sizes, f"{file}, {name}")
    if not source.sd:
        on_scale = " on the log scale" if scale.link == "log" else ""
        record.warn(
            file,
            f"The sd of one observation of {name} was estimated as {sd:.3g}{on_scale}"
            ", from how the values scatter by sample size. Intervals do not allow for its error: give `sd` if you can.",
        )
    return sd / np.sqrt(sizes)


def _between(linked: Floats, variances: Floats) -> float:
    """The variance of the true values: that at which the weighted squares are as expected (Paule and Mandel 1982)."""

    def excess(between: float) -> float:
        weights = 1 / (variances + between)
        return float(weights @ (linked - np.average(linked, weights=weights)) ** 2) - (len(linked) - 1)

    most = float(np.var(linked, ddof=1))
    return brentq(excess, 0, 2 * most, xtol=1e-12 * most) if excess(0) > 0 else 0.0


def _warn_if_errors_follow_values(table: pd.DataFrame, name: str, file: str, record: Record) -> None:
    """Low values would then count for more than high ones."""
    rows = table.dropna(subset="value")
    if rows["link"].iloc[0] == "plain" and (rows["value"] > 0).all() and rows["se"].nunique() > 1:
        # Imported here because it would add a third of a second to the start of every run.
        from scipy.stats import spearmanr

        found = spearmanr(rows["value"], rows["se"])
        if found.statistic > _FOLLOWING and found.pvalue < 0.01:
            record.warn(
                file,
                f"The errors of {name} rise with its values, which pulls the estimates down. For rates use "
                "`scale: log`, and for shares `scale: logit`.",
            )


def _small(rows: pd.DataFrame, scale: Scale, below: int) -> pd.Series:
    """The values that rest on a small sample or, for shares, would give away a small count."""
    if "size" not in rows:
        return pd.Series(False, rows.index)
    share = rows["value"] / scale.whole
    return rows["size"] * (np.minimum(share, 1 - share) if scale.link == "logit" else 1) < below - 0.5


def _one_outcome(rows: pd.DataFrame, scale: Scale, errors: Floats, average: float | None) -> pd.DataFrame:
    linked = np.where(errors > 0, scale.effects(rows["value"]), np.nan)
    known, sd = ~np.isnan(linked), float(np.nanstd(linked, ddof=1))
    errors = np.maximum(errors, _LEAST_ERROR * sd)
    between, spread = _between(linked[known], errors[known] ** 2), sd if scale.link == "plain" else 1.0
    centre = np.average(linked[known], weights=1 / (errors[known] ** 2 + between))
    centre = centre if average is None else scale.effects(average)
    scale = scale._replace(centre=float(centre), spread=spread, between=between / spread**2)
    effects, values = (linked - centre) / scale.spread, rows["value"].where(known).to_numpy()
    columns = {"status": np.where(known, "observed", "missing"), "low": effects, "high": effects}
    columns |= {"expected": np.where(known, (scale.spread / errors) ** 2, np.nan), "value": values}
    table = pd.DataFrame(columns).assign(se=errors / scale.spread * scale.slopes(values), **scale._asdict())
    return table.assign(cases_low=np.nan, cases_high=np.nan, population=np.nan)


def standardised(
    measured: Measured, source: MeasurementsSource, ids: list[str], record: Record, hidden_below: int | None = None
) -> pd.DataFrame:
    """A row for each outcome and area. For publishing, a value from fewer than `hidden_below` people is withheld."""
    tables, scale = [], Scale(source.scale, measured.whole)
    unit = source.unit or ("%" if source.scale == "logit" and measured.whole == 100 else "")
    if hidden_below and hidden_below > 1 and not source.size:
        record.warn(
            measured.file, "No value was withheld for publishing, since the sizes of the samples are not given."
        )
    for name, rows in measured.outcomes.items():
        withheld = _small(rows, scale, hidden_below or 0)
        rows = rows.mask(withheld)
        if rows["value"].nunique() < 2:
            raise InputError(f"{measured.file}, {name}: too few values would be left to publish.")
        table = _one_outcome(rows, scale, _errors(rows, scale, source, name, measured.file, record), source.average)
        _warn_if_errors_follow_values(table, name, measured.file, record)
        tables.append(
            table.assign(status=table["status"].mask(withheld, "suppressed"), unit=unit, id=ids, outcome=name)
        )
    return pd.concat(tables, ignore_index=True)
