"""The report's section on `interpolate`. It has results by zone, and no case's location."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.analyses.interpolate.options import Interpolate
from ratemap.errors import counted
from ratemap.io.results import of_outcome
from ratemap.options import entry_headings
from ratemap.report.parts import Finding, Listing, Section, StudyResults
from ratemap.report.words import fixed, number, percent, series

CAPTIONS = {
    "zones": "The zones, over the areas that have the counts.",
    "estimates": "Each method's estimates. Where they differ much, the counts cannot say much about the zone.",
    "ranking": "Each method's error against the truth, over random layouts of zones.",
    "agreement": "Bland-Altman plots of the rates. A good method has its bias near 0, between narrow limits.",
    "counts": "The counts that were moved.",
}
_PREFERENCE = ["population_area", "kriging", "weighted_centroid", "area", "centroid"]
_PHRASES = {
    "centroid": "centroid assignment",
    "weighted_centroid": "population-weighted centroid assignment",
    "area": "areal weighting",
    "population_area": "combined population and areal weighting",
    "kriging": "overdispersed Poisson area-to-area kriging with a stable covariance",
}
_MOST_QUOTED, _MOST_LISTED = 6, 300


def _with_interval(value: float, lower: float, upper: float) -> str:
    return "" if pd.isna(value) else f"{number(value)} ({number(lower)} to {number(upper)})"


def _findings(outcome: str, own: Mapping[str, pd.DataFrame], options: Interpolate) -> Iterator[Finding]:
    headings = entry_headings(options.methods)
    lead = min(options.methods, key=lambda method: _PREFERENCE.index(method.method))
    rows = own["estimates"][own["estimates"]["method"] == lead.key].dropna(subset="cases")
    points = [
        f"{row.zone}: {number(row.cases)} cases (95% interval {number(row.lower)} to {number(row.upper)})"
        + (
            f", or {number(row.rate)} per {row.per:,.10g} ({number(row.rate_lower)} to {number(row.rate_upper)})."
            if row.rate >= 0
            else "."
        )
        for row in (rows if len(rows) <= _MOST_QUOTED else rows.nlargest(_MOST_QUOTED, "cases")).itertuples()
    ]
    whole = own["nesting"].iloc[0]["hierarchy"]
    text = (
        f"The cases of {percent(1 - whole)} of the study's areas had to be shared out, which blurs any difference "
        f"between the zones. By the method \u201c{headings[lead.key]}\u201d"
    )
    ending = ":" if points else ", none has an estimate to show."
    text += ", those with most cases have:" if len(rows) > _MOST_QUOTED else ending
    zones = counted(own["estimates"]["zone"].nunique(), "zone")
    yield Finding(outcome, f"The cases were moved to {zones}.", text, points)
    missed = rows[(rows["true_cases"] < rows["lower"]) | (rows["true_cases"] > rows["upper"])]
    if len(missed) > 0.1 * len(rows):
        yield Finding(
            outcome,
            f"The known truth lies outside those intervals in {len(missed):,} of {counted(len(rows), 'zone')}.",
            f"Risk may differ between the zones within an area, which no method can see: {series(missed['zone'])}.",
        )
    if len(ranking := own["ranking"]) > 1:
        best, others = ranking.iloc[0], ranking[1:]
        close = others[others["behind"] <= 2 * others["behind_se"].fillna(float("inf"))]
        layouts, error = counted(best["layouts"], "random layout"), number(best["mae"])
        text = f"Over {layouts} of zones, it was off by {error} cases in a zone, on average."
        text += f" {series(close['method'].map(headings))} cannot be told apart from it." if len(close) else ""
        yield Finding(outcome, f"\u201c{headings[best['method']]}\u201d came closest to the known truth.", text)


def _listings(tables: Mapping[str, pd.DataFrame], headings: Mapping[str, str]) -> Iterator[Listing]:
    estimates = tables["estimates"]
    rows = [
        {
            **{"Outcome": row.outcome, "Zone": row.zone, "Method": headings[row.method]},
            **{"Cases": _with_interval(row.cases, row.lower, row.upper), "True cases": number(row.true_cases)},
            **{"Population": fixed(row.population), "Rate": _with_interval(row.rate, row.rate_lower, row.rate_upper)},
            "Covered": percent(row.coverage) if (estimates["coverage"] < 0.99).any() else "",
        }
        for row in estimates[:_MOST_LISTED].itertuples()
    ]
    more = f" These are the first {len(rows)} rows of interpolate/estimates.csv." if len(estimates) > len(rows) else ""
    yield Listing("Estimates", f"With 95% intervals.{more}", rows)
    if rows := [
        {
            **{"Outcome": row.outcome, "Method": headings[row.method], "Mean error": number(row.mae)},
            **{"Largest error": number(row.max_error), "r of rates": fixed(row.r, 2)},
            "Bias of rates": _with_interval(row.bias, row.lower, row.upper),
        }
        for row in tables["agreement"].itertuples()
    ]:
        yield Listing(
            "Agreement with the truth in these zones", "Errors are in cases; a bias has its limits of agreement.", rows
        )


def _diagnostics(tables: Mapping[str, pd.DataFrame], headings: Mapping[str, str]) -> Iterator[Listing]:
    rows = [
        {
            **{"Outcome": row.outcome, "Method": headings[row.method], "Cases": number(row.cases, 4)},
            **{"In zones": number(row.in_zones, 4), "Outside": number(row.outside), "Range (km)": number(row.range_km)},
            **{"Dispersion": number(row.dispersion), "Standardised RMSE": fixed(row.standardised_rmse, 2)},
        }
        for row in tables["fit"].itertuples()
    ]
    yield Listing(
        "Where the cases went", "Kriging need not keep the total. Its standardised RMSE should be near 1.", rows
    )
    rows = [
        {
            "Areas": "With the counts" if row.level == "sources" else f"Fine, period {row.period:.0f}",
            "Hierarchy": percent(row.hierarchy),
            "Fit": percent(row.fit),
        }
        for row in tables["nesting"].drop_duplicates(["level", "period"]).itertuples()
    ]
    yield Listing(
        "Nesting", "Hierarchy is the share of areas wholly in one zone, and fit their mean largest share.", rows
    )


def _methods(options: Interpolate, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    zones = options.zones
    where = "other zones"
    if zones.around:
        where = f"bands of distance from the nearest facility ({series(zones.ring_names, 99)})"
    names = series(dict.fromkeys(_PHRASES[method.method] for method in options.methods))
    yield f"Counts were moved to {where} by {names} (Hallisey et al. 2017)."
    if options.fine:
        yield "The zones' populations were found by areal weighting of smaller areas."
    if len(tables["ranking"]):
        yield f"The methods were scored against known cases over {options.layouts:,} random layouts of zones."


def section(options: Interpolate, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    headings = entry_headings(options.methods)
    introduction = (
        "Counts are known by area, and the zones cut across the areas. Each method guesses differently where in its "
        "area a case lies. None can find a change in risk within an area, so differences between zones are blurred."
    )
    section = Section("Counts in other zones", introduction, captions=CAPTIONS)
    section.main_figures = ("zones", "estimates", "ranking")
    for outcome in tables["estimates"]["outcome"].unique():
        section.findings += _findings(outcome, of_outcome(tables, outcome), options)
    section.listings += _listings(tables, headings)
    section.diagnostics += _diagnostics(tables, headings)
    section.methods += _methods(options, tables)
    return section
