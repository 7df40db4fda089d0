"""The report's section on `rates`."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.io.counts.options import CountsSource
from ratemap.rates.options import Rates
from ratemap.report import layers
from ratemap.report.layers import Layer
from ratemap.report.method_words import describe_expected, describe_models, name_methods
from ratemap.report.parts import Listing, Section, StudyResults, View
from ratemap.report.rate_findings import lead_method, rate_findings
from ratemap.report.words import fixed, number
from ratemap.smoothers.registry import method_headings

CAPTIONS = {
    "risk": "Relative risks by each method, on one scale. Red is above the expected rate, and blue below.",
    "exceedance": "How sure each method is that an area's risk is high. Only the darkest red is 95% or more.",
    "uncertainty": "The width of each 95% interval. Darker areas are known less well.",
    "standardised": "Directly age-standardised rates, with no smoothing.",
    "funnel": "Each area's cases over its expected cases. Points within the lines may differ from 1 by chance alone.",
    "parameters": "The Bayesian models' parameters: sigma is how much areas differ, and rho how spatial that is.",
    "comparison": "How well each Bayesian model would predict new counts.",
}
_STANDARDS = {"us2000": "the US 2000", "who": "the WHO world", "europe2013": "the European 2013"}
_STATUSES = {"observed": "Shown", "suppressed": "Suppressed", "missing": "Missing", "unpopulated": "No population"}


def risk_layers(rows: pd.DataFrame, breaks: list[float], exceed: float) -> dict[str, tuple[Layer, pd.Series]]:
    found = {"cases": (Layer("Cases", "count"), rows["cases"])}
    if (rows["status"] != "observed").any():
        positions = rows["status"].map(list(_STATUSES).index)
        found["status"] = Layer("Count", "class", labels=list(_STATUSES.values())), positions
        hidden = rows["status"] == "suppressed"
        found["cases_low"] = Layer("At least", "count"), rows["cases_low"].where(hidden)
        found["cases_high"] = Layer("At most", "count"), rows["cases_high"].where(hidden)
    found["expected"] = Layer("Expected"), rows["expected"]
    found["risk"] = layers.risk_layer(breaks), rows["risk"]
    found["lower"], found["upper"] = (Layer("Lower 95%"), rows["lower"]), (Layer("Upper 95%"), rows["upper"])
    if (rows["rate"] > 0).any():
        overall = (rows["rate"] / rows["risk"]).median()
        found["rate"] = layers.rate_layer(breaks, overall, rows["per"].iloc[0]), rows["rate"]
    found["p_exceed"] = layers.exceedance_layer(exceed), rows["p_exceed"]
    help = "Whether the estimate is as precise as a rate based on 20 cases."
    looks = {True: ("Yes", "#35978f"), False: ("No", "#f6e8c3")}
    found["reliable"] = layers.classes("Reliable", help, dict(looks.items()), rows["reliable"])
    return found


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


def _methods(counts: CountsSource, rates: Rates, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    yield describe_expected(counts)
    yield f"Relative risks were estimated by {name_methods(rates.methods, counts.covariates)}."
    yield from describe_models(rates.methods, counts.covariates)
    if (tables["estimates"]["status"] == "suppressed").any():
        yield (
            "Each suppressed cell entered the likelihood as a range. A raw ratio for a partly hidden area is the "
            "maximum of that likelihood, with likelihood-ratio limits, and is given only if the count is surely large."
        )
    if rates.standard:
        standard = _STANDARDS[rates.standard] if isinstance(rates.standard, str) else "a custom"
        yield f"Rates were directly standardised to {standard} standard, with gamma intervals (Fay and Feuer 1997)."
    if tables["autocorrelation"]["p_value"].notna().any():
        yield "Spatial correlation was tested by Moran's I, adjusted for unequal populations (Assunção and Reis 1999)."
        if (tables["estimates"]["status"] == "suppressed").any():
            yield "Its null distribution came from simulated counts that were hidden by the same rule."


def rates_section(study: StudyResults) -> Section | None:
    rates, counts = study.rates, study.counts
    if not rates or not counts:
        return None
    tables = {name: study.tables[f"rates/{name}"] for name in ("estimates", "fit", "parameters", "autocorrelation")}
    headings = method_headings(rates.methods)
    introduction = (
        "A small area's raw rate swings widely by chance. Smoothing methods borrow from other areas to steady it, "
        "each in its own way, so a pattern that several methods agree on deserves more trust."
    )
    section = Section("rates", "Rates", introduction, captions=CAPTIONS)
    section.main_figures = ("risk", "exceedance", "standardised", "funnel")
    for outcome in tables["estimates"]["outcome"].unique():
        own = {name: table[table["outcome"] == outcome] for name, table in tables.items()}
        section.findings += rate_findings(outcome, own, headings, rates.exceed)
        warnings, breaks = (
            own["fit"].set_index("method")["warning"].fillna(""),
            layers.risk_breaks(own["estimates"]["risk"]),
        )
        lead = lead_method(own["estimates"], own["fit"])[0]
        for method in sorted(rates.methods, key=lambda method: method.key != lead):
            rows = own["estimates"][own["estimates"]["method"] == method.key]
            section.views.append(View(outcome, method, risk_layers(rows, breaks, rates.exceed), warnings[method.key]))
        section.warnings += [f"{outcome}, {headings[key]}: {text}" for key, text in warnings.items() if text]
    section.listings += parameter_listings(tables["parameters"], headings)
    section.diagnostics.append(fit_listing(tables["fit"], headings))
    section.methods += _methods(counts, rates, tables)
    if study.hidden_below and rates.standard:
        section.methods.append(
            "For the standardised rates, an area's small strata were pooled, and their cases shared out as expected."
        )
    return section
