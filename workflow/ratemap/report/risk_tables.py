"""The layers and small tables of any analysis that estimates each area's risk."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.report import layers
from ratemap.report.layers import Layer
from ratemap.report.parts import Listing, Section, View
from ratemap.report.words import fixed, number
from ratemap.smoothers.interface import Method

_STATUSES = {"observed": "Shown", "suppressed": "Suppressed", "missing": "Missing", "unpopulated": "No population"}


def count_layers(rows: pd.DataFrame) -> dict[str, tuple[Layer, pd.Series]]:
    found = {"cases": (Layer("Cases", "count"), rows["cases"])}
    if (rows["status"] != "observed").any():
        positions = rows["status"].map(list(_STATUSES).index)
        found["status"] = Layer("Count", "class", labels=list(_STATUSES.values())), positions
        hidden = rows["status"] == "suppressed"
        found["cases_low"] = Layer("At least", "count"), rows["cases_low"].where(hidden)
        found["cases_high"] = Layer("At most", "count"), rows["cases_high"].where(hidden)
    found["expected"] = Layer("Expected"), rows["expected"]
    return found


def risk_layers(rows: pd.DataFrame, breaks: list[float], exceed: float) -> dict[str, tuple[Layer, pd.Series]]:
    found = count_layers(rows)
    found["risk"] = layers.risk_layer(breaks), rows["risk"]
    found["lower"], found["upper"] = (Layer("Lower 95%"), rows["lower"]), (Layer("Upper 95%"), rows["upper"])
    if (rows["rate"] > 0).any():
        overall = (rows["rate"] / rows["risk"]).median()
        found["rate"] = layers.rate_layer(breaks, overall, rows["per"].iloc[0]), rows["rate"]
    found["p_exceed"] = layers.exceedance_layer(exceed), rows["p_exceed"]
    help = "Whether the estimate is as precise as a rate based on 20 cases."
    looks = {True: ("Yes", "#35978f"), False: ("No", "#f6e8c3")}
    found["reliable"] = layers.classes("Reliable", help, looks, rows["reliable"])
    return found


def add_views(
    section: Section,
    own: Mapping[str, pd.DataFrame],
    methods: Mapping[str, Method | str],
    headings: Mapping[str, str],
    lead: str,
    exceed: float,
) -> None:
    """A view of each method that fitted one outcome, the lead first, and their warnings. `own` has its rows."""
    estimates, warnings = own["estimates"], own["fit"].set_index("method")["warning"].fillna("")
    outcome, breaks = estimates["outcome"].iloc[0], layers.risk_breaks(estimates["risk"])
    for key in sorted(warnings.index, key=lambda key: key != lead):
        found = risk_layers(estimates[estimates["method"] == key], breaks, exceed)
        section.views.append(View(outcome, methods[key], found, warnings[key]))
    section.warnings += [f"{outcome}, {headings[key]}: {text}" for key, text in warnings.items() if text]


def parameter_listings(table: pd.DataFrame, headings: Mapping[str, str]) -> Iterator[Listing]:
    rows = [
        {
            "Outcome": row.outcome,
            "Method": headings[row.method],
            "Parameter": row.parameter,
            "Mean": number(row.mean),
            "95% interval": f"{number(row.lower)} to {number(row.upper)}" if pd.notna(row.lower) else "",
        }
        for row in table.itertuples()
    ]
    if rows:
        note = "The intercept and any beta are on the scale of the log relative risk."
        yield Listing("Parameters", note if (table["parameter"] == "intercept").any() else "", rows)


def fit_listing(fits: pd.DataFrame, headings: Mapping[str, str]) -> Listing:
    rows = [
        {
            "Outcome": row.outcome,
            "Method": headings[row.method],
            "Converged": "Yes" if row.converged else "NO",
            "WAIC": fixed(row.waic, 1),
            "DIC": fixed(row.dic, 1),
            "Residual Moran's I": fixed(row.moran_i, 3),
            "Its p": fixed(row.moran_p, 3),
            "R-hat": fixed(row.rhat, 3),
            "ESS": fixed(row.ess),
            "Divergences": fixed(row.divergences),
        }
        for row in fits.sort_values("waic", key=pd.isna, kind="stable").itertuples()
    ]
    note = "Lower WAIC and DIC are better. A high residual Moran's I with a small p means that spatial pattern is left."
    return Listing("Fits", note if fits["waic"].notna().any() else "", rows)
