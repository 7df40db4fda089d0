"""The report's section on `rates`."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.figures.quantity import Quantity
from ratemap.ingest.options import CountsSource
from ratemap.io.results import of_outcome
from ratemap.report import group_findings as comparing
from ratemap.report.method_words import describe_models, name_methods, standard_words
from ratemap.report.parts import Section, StudyResults, View
from ratemap.report.risk_findings import lead_method, rate_findings
from ratemap.report.risk_tables import add_views, fit_listing, parameter_listings
from ratemap.smoothers.registry import method_headings

CAPTIONS = {
    "risk": "Relative risks by each method, on one scale. Red is above the expected rate, and blue below.",
    "exceedance": "How sure each method is that an area's risk is high. Only the darkest red is 95% or more.",
    "uncertainty": "The width of each 95% interval. Darker areas are known less well.",
    "standardised": "Directly age-standardised rates, with no smoothing.",
    "funnel": "Each area's cases over its expected cases. Points within the lines may differ from 1 by chance alone.",
    "parameters": "The Bayesian models' parameters: sigma is how much areas differ, and rho how spatial that is.",
    "comparison": "How well each Bayesian model would predict new counts.",
    **comparing.CAPTIONS,
}
_OF_VALUES = {
    "risk": "The estimates of each method, on one scale. Red is above the whole study's, and blue below.",
    "exceedance": "How sure each method is that an area is high. Only the darkest red is 95% or more.",
    "funnel": "The areas' own data. Points within the lines may differ from the whole study by chance alone.",
}


def _methods(counts: CountsSource, rates: Rates, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    quantity = Quantity.of(tables["estimates"])
    estimated = "Relative risks" if quantity.is_risk else f"The areas' {quantity.noun}s"
    yield f"{estimated} were estimated by {name_methods(rates.methods, counts.covariates)}."
    yield from describe_models(rates.methods, counts.covariates)
    hides_cells = quantity.data != "measurements" and (tables["estimates"]["status"] == "suppressed").any()
    if quantity.data == "shares" and counts.strata:
        yield "Each share is the one that the area's odds ratio would give among the whole study's trials."
    if hides_cells:
        yield (
            "Each suppressed cell entered the likelihood as a range. A raw ratio for a partly hidden area is the "
            "maximum of that likelihood, with likelihood-ratio limits, and is given only if the count is surely large."
        )
    if rates.standard:
        standard = standard_words(rates.standard)
        yield f"Rates were directly standardised to {standard}, with gamma intervals (Fay and Feuer 1997)."
    yield (
        "Without a list of hot spots, an area was named if its 95% interval excluded the level and its own data passed "
        "an exact test at a false discovery rate of 0.025 in each direction (Benjamini and Hochberg 1995)."
    )
    if rates.groups:
        yield comparing.GROUP_METHODS
    if rates.groups and len(tables["inequality"]):
        yield comparing.INDEX_METHODS
    if tables["autocorrelation"]["p_value"].notna().any():
        unequal = "errors" if quantity.data == "measurements" else "populations"
        yield f"Spatial correlation was tested by Moran's I, adjusted for unequal {unequal} (Assunção and Reis 1999)."
        if hides_cells:
            yield "Its null distribution came from simulated counts that were hidden by the same rule."


def _compare(section: Section, options: Rates, own: Mapping[str, pd.DataFrame], counts: CountsSource) -> None:
    """By the method of the other findings if that is a converged model, and otherwise by the raw counts."""
    lead, outcome = lead_method(own["estimates"], own["fit"], options.nonspatial), own["fit"]["outcome"].iloc[0]
    is_model = lead in {model.key for model in options.models} and own["fit"]["converged"].any()
    key = lead if is_model else "raw"
    source = f"the method \u201c{method_headings(options.methods)[lead]}\u201d" if is_model else "the raw counts"
    subject = ("standardised " if counts.strata else "") + Quantity.of(own["estimates"]).noun
    rows = {name: table[table["method"] == key] for name, table in own.items() if "method" in table}
    if options.groups:
        section.findings += comparing.group_findings(outcome, rows["groups"], rows["inequality"], subject, source)
    if options.benchmark:
        column = options.benchmark_column
        section.findings.append(comparing.benchmark_finding(outcome, rows["benchmarks"], column, subject, source))
    for method in options.methods:
        areas = own["benchmarks"][own["benchmarks"]["method"] == ("raw" if method.method == "raw" else method.key)]
        if len(areas):
            section.views.append(View(outcome, method, comparing.benchmark_layers(areas, options.benchmark_column)))


def section(options: Rates, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    headings, methods = method_headings(options.methods), {method.key: method for method in options.methods}
    quantity = Quantity.of(tables["estimates"])
    introduction = (
        f"A small area's raw {quantity.noun} swings widely by chance. Smoothing methods borrow from other areas to "
        "steady it, each in its own way, so a pattern that several methods agree on deserves more trust."
    )
    captions = CAPTIONS if quantity.is_risk else CAPTIONS | _OF_VALUES
    section = Section(
        f"{quantity.noun.capitalize()}s", introduction, captions=captions, uses=("neighbours", "expected")
    )
    section.main_figures = ("risk", "exceedance", "standardised", "groups", "funnel")
    for outcome in tables["estimates"]["outcome"].unique():
        own = of_outcome(tables, outcome)
        section.findings += rate_findings(outcome, own, headings, options.exceed, options.nonspatial)
        add_views(
            section,
            own,
            methods,
            headings,
            lead_method(own["estimates"], own["fit"], options.nonspatial),
            options.exceed,
        )
        if options.compares:
            _compare(section, options, own, study.options.counts)
    if options.checks:
        section.diagnostics.append(comparing.check_listing(tables["checks"], headings))
        section.warnings += comparing.check_warnings(tables["checks"], headings)
    section.listings += parameter_listings(tables["parameters"], headings, quantity)
    section.diagnostics.append(fit_listing(tables["fit"], headings))
    section.methods += _methods(study.options.by_area, options, tables)
    if study.hidden_below and options.standard:
        section.methods.append(
            "For the standardised rates, an area's small strata were pooled, and their cases shared out as expected."
        )
    return section
