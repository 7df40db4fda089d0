"""Put measurements into the columns of a table of expected counts, which is what the smoothers take.

`low` and `high` are both the value as an effect on its `Scale`, and `expected` is the precision of that effect.
A *linked* value is the value itself, its log or its logit, before it is standardised.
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
_MIN_FOR_SD = 20
_MIN_SIZE_RATIO = 3
# An error below this fraction of the values' sd is as good as none, and would cost the engine its digits.
_MIN_RELATIVE_ERROR = 1e-4
_MAX_ERROR_CORRELATION = 0.5


def _estimate_observation_sd(linked: Floats, sizes: Floats, location: str) -> float:
    """Estimate the sd of one observation, where the linked values are normal with variance tau^2 + sd^2 / size.

    The variance is averaged over the posterior of the fraction of all variance that is due to sampling, for a flat
    prior on that fraction.
    """
    linked, sizes = linked[~np.isnan(linked)], sizes[~np.isnan(linked)]
    if len(sizes) < _MIN_FOR_SD or np.quantile(sizes, 0.9) < _MIN_SIZE_RATIO * np.quantile(sizes, 0.1):
        raise InputError(
            f"{location}: the samples are too few or too alike in size to tell their errors. Give `sd` or `se`."
        )
    fractions = (np.arange(200)[:, None] + 0.5) / 200
    weights = 1 / (1 - fractions + fractions / sizes / np.mean(1 / sizes))
    means = (weights * linked).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    variances = (weights * (linked - means) ** 2).sum(axis=1) / (len(sizes) - 1)
    logs = 0.5 * (np.log(weights).sum(axis=1) - np.log(weights.sum(axis=1)) - (len(sizes) - 1) * np.log(variances))
    sampling_variance = np.average(fractions[:, 0] * variances, weights=np.exp(logs - logs.max()))
    return float(np.sqrt(sampling_variance / np.mean(1 / sizes)))


def _standard_errors(
    rows: pd.DataFrame, scale: Scale, source: MeasurementsSource, outcome: str, file: str, record: Record
) -> Floats:
    """Return the standard errors of the linked values, from whichever columns describe the errors."""
    values = rows["value"].to_numpy()
    z = ndtri(0.5 + source.confidence / 2)
    if "se" in rows:
        return rows["se"].to_numpy() / scale.derivatives(values)
    if "margin" in rows:
        return rows["margin"].to_numpy() / z / scale.derivatives(values)
    if "lower" in rows:
        # A limit at the end of the scale, or past it, says nothing.
        limits = rows[["lower", "upper"]].where(lambda limits: (limits < scale.whole) | (scale.link != "logit"))
        half_widths = pd.DataFrame(abs(scale.effects(limits) - scale.effects(values)[:, None]))
        return half_widths.replace(np.inf, np.nan).mean(axis=1).to_numpy() / z
    sizes = rows["size"].to_numpy()
    if "sd" in rows:
        return rows["sd"].to_numpy() / np.sqrt(sizes) / scale.derivatives(values)
    if scale.link == "logit":
        return (sizes * scale.derivatives(values) / scale.whole) ** -0.5
    if isinstance(source.sd, float):
        return source.sd / np.sqrt(sizes)
    sd = _estimate_observation_sd(scale.effects(values), sizes, f"{file}, {outcome}")
    on_scale = " on the log scale" if scale.link == "log" else ""
    record.warn(
        file,
        f"The sd of one observation of {outcome} was estimated as {sd:.3g}{on_scale}"
        ", from how the values scatter by sample size. Intervals do not allow for its error: give `sd` if you can.",
    )
    return sd / np.sqrt(sizes)


def _between_area_variance(linked: Floats, variances: Floats) -> float:
    """Return the variance of the true values at which the weighted squares are as expected (Paule and Mandel 1982)."""

    def excess(between: float) -> float:
        """Return the generalised Q statistic at this between-area variance, minus its degrees of freedom."""
        weights = 1 / (variances + between)
        return float(weights @ (linked - np.average(linked, weights=weights)) ** 2) - (len(linked) - 1)

    total = float(np.var(linked, ddof=1))
    return brentq(excess, 0, 2 * total, xtol=1e-12 * total) if excess(0) > 0 else 0.0


def _warn_if_errors_follow_values(table: pd.DataFrame, outcome: str, file: str, record: Record) -> None:
    """Warn if errors rise with the values on the plain scale, since low values would then outweigh high ones."""
    rows = table.dropna(subset="value")
    if rows["link"].iloc[0] == "plain" and (rows["value"] > 0).all() and rows["se"].nunique() > 1:
        # This is imported here because it would add a third of a second to the start of every run.
        from scipy.stats import spearmanr

        correlation = spearmanr(rows["value"], rows["se"])
        if correlation.statistic > _MAX_ERROR_CORRELATION and correlation.pvalue < 0.01:
            record.warn(
                file,
                f"The errors of {outcome} rise with its values, which pulls the estimates down. For rates use "
                "`scale: log`, and for shares `scale: logit`.",
            )


def _is_disclosive(rows: pd.DataFrame, scale: Scale, below: int) -> pd.Series:
    """Return which values rest on a small sample or, for proportions, would give away a small count."""
    if "size" not in rows:
        return pd.Series(False, rows.index)
    proportion = rows["value"] / scale.whole
    return rows["size"] * (np.minimum(proportion, 1 - proportion) if scale.link == "logit" else 1) < below - 0.5


def _outcome_table(rows: pd.DataFrame, scale: Scale, errors: Floats, average: float | None) -> pd.DataFrame:
    """Return one outcome's rows, centred on `average` or, without that, on the random-effects mean."""
    linked = np.where(errors > 0, scale.effects(rows["value"]), np.nan)
    known = ~np.isnan(linked)
    sd = float(np.nanstd(linked, ddof=1))
    errors = np.maximum(errors, _MIN_RELATIVE_ERROR * sd)
    between = _between_area_variance(linked[known], errors[known] ** 2)
    spread = sd if scale.link == "plain" else 1.0
    centre = np.average(linked[known], weights=1 / (errors[known] ** 2 + between))
    centre = centre if average is None else scale.effects(average)
    scale = scale._replace(centre=float(centre), spread=spread, between=between / spread**2)
    effects = (linked - centre) / spread
    values = rows["value"].where(known).to_numpy()
    columns = {"status": np.where(known, "observed", "missing"), "low": effects, "high": effects}
    columns |= {"expected": np.where(known, (spread / errors) ** 2, np.nan), "value": values}
    table = pd.DataFrame(columns).assign(se=errors / spread * scale.derivatives(values), **scale._asdict())
    return table.assign(cases_low=np.nan, cases_high=np.nan, population=np.nan)


def standardise_measurements(
    measured: Measured, source: MeasurementsSource, ids: list[str], record: Record, suppress_below: int | None = None
) -> pd.DataFrame:
    """Return the table of standardised measurements, with a row for each outcome and area.

    For publishing, a value that rests on fewer people than `suppress_below` is withheld.
    """
    scale = Scale(source.scale, measured.full_scale, family=source.family)
    unit = source.unit or ("%" if source.scale == "logit" and measured.full_scale == 100 else "")
    if suppress_below and suppress_below > 1 and not source.size:
        record.warn(
            measured.file, "No value was withheld for publishing, since the sizes of the samples are not given."
        )
    tables = []
    for outcome, rows in measured.outcomes.items():
        withheld = _is_disclosive(rows, scale, suppress_below or 0)
        rows = rows.mask(withheld)
        if rows["value"].nunique() < 2:
            raise InputError(f"{measured.file}, {outcome}: too few values would be left to publish.")
        errors = _standard_errors(rows, scale, source, outcome, measured.file, record)
        table = _outcome_table(rows, scale, errors, source.average)
        _warn_if_errors_follow_values(table, outcome, measured.file, record)
        status = table["status"].mask(withheld, "suppressed")
        tables.append(table.assign(status=status, unit=unit, id=ids, outcome=outcome))
    return pd.concat(tables, ignore_index=True)
