"""The layers and small tables of any analysis that estimates each area's risk."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.figures.quantity import Quantity, rate_unit_text
from ratemap.report import layers
from ratemap.report.formatting import format_fixed, format_number, format_span
from ratemap.report.layers import Layer, Layers
from ratemap.report.parts import Listing, Tables, View
from ratemap.report.risk_findings import reliability_rule
from ratemap.smoothers.interface import Method

_STATUS_LABELS = {"observed": "Shown", "suppressed": "Suppressed", "missing": "Missing", "unpopulated": "No population"}


def _measurement_layers(rows: pd.DataFrame) -> Layers:
    """Return the map layers of the measured values, their standard errors and, if any is not observed, their status."""
    columns = {"value": (Layer("Measured", digits=Quantity.of(rows).digits), rows["value"])}
    columns["se"] = Layer("Its standard error"), rows["se"]
    if (rows["status"] != "observed").any():
        labels = {"observed": "Measured", "suppressed": "Withheld", "missing": "None; predicted"}
        columns["status"] = layers.status_layer("Value", labels, rows["status"])
    return columns


def data_layers(rows: pd.DataFrame) -> Layers:
    """Return the layers of the observed data: counts with their expected values, or measurements with their errors."""
    if not Quantity.of(rows).is_count:
        return _measurement_layers(rows)
    columns = {"cases": (Layer("Cases", "count"), rows["cases"])}
    if (rows["status"] != "observed").any():
        columns["status"] = layers.status_layer("Count", _STATUS_LABELS, rows["status"])
        suppressed = rows["status"] == "suppressed"
        columns["cases_low"] = Layer("At least", "count", optional=True), rows["cases_low"].where(suppressed)
        columns["cases_high"] = Layer("At most", "count", optional=True), rows["cases_high"].where(suppressed)
    columns["expected"] = Layer("Expected"), rows["expected"]
    return columns


def estimate_layers(rows: pd.DataFrame, all_methods: pd.DataFrame) -> Layers:
    """Return the layers of one method's estimate and 95% interval, in classes that suit the rows of `all_methods`."""
    quantity = Quantity.of(all_methods)
    displayed = quantity.displayed(rows)
    values = quantity.displayed(all_methods)["risk"]
    layer = layers.risk_layer(layers.risk_breaks(values)) if quantity.is_risk else layers.value_layer(quantity, values)
    limits = layers.limit_layers(displayed["lower"], displayed["upper"], quantity.digits)
    return {"risk": (layer, displayed["risk"])} | limits


def risk_layers(rows: pd.DataFrame, all_methods: pd.DataFrame, exceed: float) -> Layers:
    """Return all the layers of one method: data, estimate, rate, exceedance probability and reliability.

    `rows` are its rows of a table of estimates, and `all_methods` those of every method for the same outcome.
    """
    quantity = Quantity.of(all_methods)
    columns = data_layers(rows) | estimate_layers(rows, all_methods)
    if quantity.is_risk and (rows["rate"] > 0).any():
        overall = (rows["rate"] / rows["risk"]).median()
        columns["rate"] = layers.rate_layer(columns["risk"][0].breaks, overall, rate_unit_text(rows)), rows["rate"]
    if quantity.wording.denominator_label:
        columns["expected"] = Layer(quantity.wording.denominator_label, "count"), rows["population"]
    columns["p_exceed"] = layers.exceedance_layer(exceed, quantity), rows["p_exceed"]
    help = f"Whether the estimate is {reliability_rule(rows, quantity)}."
    columns["reliable"] = layers.class_layer("Reliable", help, layers.RELIABILITY, rows["reliable"])
    return columns


def risk_views(tables: Tables, methods: Mapping[str, Method | str], lead: str, exceed: float) -> Iterator[View]:
    """Yield a view of each method that fitted one outcome, the `lead` first, from its rows of `estimates` and `fit`."""
    estimates = tables["estimates"]
    warnings = tables["fit"].set_index("method")["warning"].fillna("")
    for key in sorted(warnings.index, key=lambda key: key != lead):
        columns = risk_layers(estimates[estimates["method"] == key], estimates, exceed)
        yield View(estimates["outcome"].iloc[0], methods[key], columns, warnings[key])


def fit_warnings(fits: pd.DataFrame, headings: Mapping[str, str]) -> list[str]:
    """Return the warning of each fit that has one, after its outcome and its method's heading."""
    warned = fits[fits["warning"].fillna("") != ""]
    return [f"{fit.outcome}, {headings[fit.method]}: {fit.warning}" for fit in warned.itertuples()]


def parameter_listing(
    caption: str, table: pd.DataFrame, fits: pd.DataFrame, headings: Mapping[str, str], quantity: Quantity
) -> Listing:
    """Return the table of the parameters' means and 95% intervals, marking those of any of the `fits` that failed."""
    # A parameter without an outcome belongs to the fit of all of them.
    failed = {(outcome, fit.method) for fit in fits.itertuples() if not fit.converged for outcome in (fit.outcome, "")}
    rows = [
        {
            "Outcome": row.outcome,
            "Method": headings[row.method] + (" (NOT CONVERGED)" if (row.outcome, row.method) in failed else ""),
            "Parameter": row.parameter,
            "Mean": format_number(row.mean),
            "95% interval": format_span(row.lower, row.upper),
        }
        for row in table.itertuples()
    ]
    note = f"The intercept and any beta are on the scale of the {quantity.effect}."
    return Listing(caption, note if (table["parameter"] == "intercept").any() else "", rows)


def fit_listing(caption: str, fits: pd.DataFrame, headings: Mapping[str, str]) -> Listing:
    """Return the table of each fit's convergence, information criteria and residual autocorrelation."""
    rows = [
        {
            "Outcome": row.outcome,
            "Method": headings[row.method],
            "Converged": "Yes" if row.converged else "NO",
            "WAIC": format_fixed(row.waic, 1),
            "DIC": format_fixed(row.dic, 1),
            "Residual Moran's I": format_fixed(row.moran_i, 3),
            "Its p": format_fixed(row.moran_p, 3),
            "R-hat": format_fixed(row.rhat, 3),
            "ESS": format_fixed(row.ess),
            "Divergences": format_fixed(row.divergences),
        }
        for row in fits.sort_values("waic", key=pd.isna, kind="stable").itertuples()
    ]
    note = "Lower WAIC and DIC are better. A high residual Moran's I with a small p means that spatial pattern is left."
    return Listing(caption, note if fits["waic"].notna().any() else "", rows)
