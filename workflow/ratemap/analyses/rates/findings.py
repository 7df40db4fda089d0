"""The report's section on `rates`."""

from collections.abc import Iterator

import pandas as pd

from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.refits import refit_warnings, with_convergence
from ratemap.figures.quantity import Quantity
from ratemap.ingest.options import CountsSource
from ratemap.report import group_findings as comparing
from ratemap.report.methods_text import describe_models, describe_standard, name_methods
from ratemap.report.parts import Section, StudyResults, Tables, View, by_outcome
from ratemap.report.risk_findings import leading_method, rate_findings
from ratemap.report.risk_tables import fit_listing, fit_warnings, parameter_listing, risk_views
from ratemap.smoothers.registry import method_headings

CAPTIONS = {
    "risk": "Relative risks by each method, on one scale. Red is above the expected rate, and blue below.",
    "exceedance": "How sure each method is that an area's risk is high. Only the darkest red is 95% or more.",
    "standardised": "Directly age-standardised rates, with no smoothing.",
    "groups": comparing.GROUPS_CAPTION,
    "funnel": "Each area's cases over its expected cases. Points within the lines may differ from 1 by chance alone.",
    "uncertainty": "The width of each 95% interval. Darker areas are known less well.",
    "parameters": "The Bayesian models' parameters: sigma is how much areas differ, and rho how spatial that is.",
    "comparison": "How well each Bayesian model would predict new counts.",
    "checks": comparing.CHECKS_CAPTION,
}
_VALUE_CAPTIONS = {
    "risk": "The estimates of each method, on one scale. Red is above the whole study's, and blue below.",
    "exceedance": "How sure each method is that an area is high. Only the darkest red is 95% or more.",
    "funnel": "The areas' own data. Points within the lines may differ from the whole study by chance alone.",
}


def _methods(counts: CountsSource, rates: Rates, tables: Tables) -> Iterator[str]:
    """Yield the sentences that describe the estimation of rates for the methods section of a paper."""
    quantity = Quantity.of(tables["estimates"])
    estimated = "Relative risks" if quantity.is_risk else f"The areas' {quantity.noun}s"
    yield f"{estimated} were estimated by {name_methods(rates.methods, counts.covariates)}."
    yield from describe_models(rates.methods, counts.covariates)
    has_suppressed = quantity.is_count and (tables["estimates"]["status"] == "suppressed").any()
    if quantity.wording.standardised_note and counts.strata:
        yield quantity.wording.standardised_note
    if has_suppressed:
        yield (
            "Each suppressed cell entered the likelihood as a range. A raw ratio for a partly hidden area is the "
            "maximum of that likelihood, with likelihood-ratio limits, and is given only if the count is surely large."
        )
    if rates.standard:
        standard = describe_standard(rates.standard)
        yield f"Rates were directly standardised to {standard}, with gamma intervals (Fay and Feuer 1997)."
    yield (
        "Without a list of hot spots, an area was named if its 95% interval excluded the level and its own data passed "
        "an exact test at a false discovery rate of 0.025 in each direction (Benjamini and Hochberg 1995)."
    )
    if rates.groups:
        yield from comparing.describe_groups("rate", tables["inequality"])
    if tables["autocorrelation"]["p_value"].notna().any():
        unequal = quantity.wording.sizes
        yield f"Spatial correlation was tested by Moran's I, adjusted for unequal {unequal} (Assunção and Reis 1999)."
        if has_suppressed:
            yield "Its null distribution came from simulated counts that were hidden by the same rule."


def _compare(section: Section, options: Rates, tables: Tables, lead: str, counts: CountsSource) -> None:
    """Add one outcome's findings on groups and on the benchmark, and its maps against the benchmark.

    A finding goes by `lead`, the method of the other findings, if that is a model whose fit and refit have both
    converged. Otherwise it goes by the raw counts.
    """
    outcome = tables["fit"]["outcome"].iloc[0]
    subject = ("standardised " if counts.strata else "") + Quantity.of(tables["estimates"]).noun

    def rows(name: str, method: str) -> pd.DataFrame:
        """Return one method's rows of the named result table."""
        return tables[name][tables[name]["method"] == method]

    def trusted(name: str, method: str) -> bool:
        """Return whether the method has rows in the named table, and all of them converged."""
        return len(rows(name, method)) > 0 and rows(name, method)["converged"].all()

    def source_of(name: str) -> tuple[str, str]:
        """Return the key and description of the method to quote from the named table.

        It is the lead method if that is a model whose fits converged, and otherwise the raw counts.
        """
        if lead in {model.key for model in options.models} and trusted("fit", lead) and trusted(name, lead):
            return lead, f"the method \u201c{method_headings(options.methods)[lead]}\u201d"
        return "raw", "the raw counts"

    if options.groups:
        key, source = source_of("groups")
        groups, indices = rows("groups", key), rows("inequality", key)
        section.findings += comparing.group_findings(outcome, groups, indices, subject, source)
    column = options.benchmark_column
    if options.benchmark:
        key, source = source_of("benchmarks")
        section.findings.append(comparing.benchmark_finding(outcome, rows("benchmarks", key), column, subject, source))
    for method in options.methods:
        key = "raw" if method.method == "raw" else method.key
        if trusted("benchmarks", key):
            section.views.append(View(outcome, method, comparing.benchmark_layers(rows("benchmarks", key), column)))


def section(options: Rates, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section on `rates`, from its result tables by name."""
    tables = with_convergence(tables)
    headings = method_headings(options.methods)
    methods = {method.key: method for method in options.methods}
    quantity = Quantity.of(tables["estimates"])
    introduction = (
        f"A small area's raw {quantity.noun} swings widely by chance. Smoothing methods borrow from other areas to "
        "steady it, each in its own way, so a pattern that several methods agree on deserves more trust."
    )
    captions = CAPTIONS if quantity.is_risk else CAPTIONS | _VALUE_CAPTIONS
    section = Section(f"{quantity.noun.capitalize()}s", introduction, captions, uses=("neighbours", "expected"))
    for outcome, results in by_outcome(tables, "estimates"):
        lead = leading_method(results["estimates"], results["fit"], options.nonspatial)
        section.findings += rate_findings(outcome, results, headings, options.exceed, options.nonspatial)
        section.views += risk_views(results, methods, lead, options.exceed)
        section.warnings += fit_warnings(results["fit"], headings)
        if options.compares:
            _compare(section, options, results, lead, study.options.counts)
    section.warnings += refit_warnings(tables, headings)
    if options.checks:
        comparing.add_checks(section, tables["checks"], headings)
    section.listings.append(parameter_listing("Parameters", tables["parameters"], tables["fit"], headings, quantity))
    section.diagnostics.append(fit_listing("Fits", tables["fit"], headings))
    section.methods += _methods(study.options.by_area, options, tables)
    if study.suppress_below and options.standard:
        note = "For the standardised rates, an area's small strata were pooled, and their cases shared out as expected."
        section.methods.append(note)
    return section
