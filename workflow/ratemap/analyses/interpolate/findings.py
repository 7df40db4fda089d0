"""The report's section on `interpolate`. It holds results by zone, and no case's location."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.analyses.interpolate.options import Interpolate
from ratemap.errors import pluralise
from ratemap.figures.quantity import rate_unit_text
from ratemap.options import entry_headings
from ratemap.report.formatting import format_fixed, format_number, format_percent, prose_list, with_interval
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, by_outcome, claims_made

CAPTIONS = {
    "zones": "The zones, over the areas that have the counts.",
    "estimates": "Each method's estimates. Where they differ much, the counts cannot say much about the zone.",
    "ratios": "Each zone's rate against one zone's.",
    "ranking": "Each method's error against the truth, over random layouts of zones.",
    "kriged": "The risk that kriging gives each place. It is smooth, and keeps no area's total.",
    "covariance": "How unlike two areas' rates are, by their distance. A good model follows the dots.",
    "agreement": "Bland-Altman plots of the rates. A good method has its bias near 0, between narrow limits.",
    "counts": "The counts that were moved.",
}
# The findings quote the first of these methods that was run.
_PREFERENCE = ["population_area", "kriging", "weighted_centroid", "area", "centroid"]
_PHRASES = {
    "centroid": "centroid assignment",
    "weighted_centroid": "population-weighted centroid assignment",
    "area": "areal weighting",
    "population_area": "combined population and areal weighting",
    "kriging": "overdispersed Poisson area-to-area kriging with a stable covariance",
}
_MAX_QUOTED = 6
_MAX_LISTED = 300


def _cell(value: float, lower: float, upper: float) -> str:
    """Format a value and its limits for a table, as '5.00 (2.00 to 9.00)'."""
    return "" if pd.isna(value) else f"{format_number(value)} ({format_number(lower)} to {format_number(upper)})"


def _comparison_finding(outcome: str, zones: pd.DataFrame) -> Finding:
    """Return the finding on the zones' rate ratios and any trend, from one outcome's rows of comparisons.csv."""
    first = zones.iloc[0]
    others = zones[zones["zone"] != zones["reference"]].dropna(subset="ratio_upper")
    noun = "standardised rate" if first["adjusted"] else "rate"
    has_trend = first["p_trend"] <= 0.05
    lead = f"Each zone's {noun} is set against that of {first['reference']}."
    text = ""
    if pd.notna(first["p_trend"]):
        direction = ("rises" if first["trend_z"] > 0 else "falls") if has_trend else "shows no clear trend"
        lead = f"The {noun} {direction} with distance from the nearest facility."
        text = f"The test of trend gives p = {first['p_trend']:.2g}. "
        text += "It shows no cause: far places differ in other ways. "
    text += "" if first["adjusted"] else "The rates are not adjusted for age. "
    text += f"Shared-out cases pull a ratio toward 1. The ratios to {first['reference']} are"
    text += f", for the first {_MAX_QUOTED}:" if len(others) > _MAX_QUOTED else ":"
    quoted = others[:_MAX_QUOTED].itertuples()
    points = [f"{row.zone}: {with_interval(row.ratio, row.ratio_lower, row.ratio_upper)}." for row in quoted]
    return Finding(outcome, lead, text, points, claims=claims_made(zone_trend=has_trend, zone_ratio=points))


def _ranking_finding(outcome: str, ranking: pd.DataFrame, headings: Mapping[str, str]) -> Finding:
    """Return the finding that names the most accurate method, and those within two standard errors of it."""
    best, others = ranking.iloc[0], ranking[1:]
    tied = others[others["behind"] <= 2 * others["behind_se"].fillna(float("inf"))]
    layouts = pluralise(best["layouts"], "random layout")
    text = f"Over {layouts} of zones, it was off by {format_number(best['mae'])} cases in a zone, on average."
    text += f" {prose_list(tied['method'].map(headings))} cannot be told apart from it." if len(tied) else ""
    lead = f"\u201c{headings[best['method']]}\u201d came closest to the known truth."
    return Finding(outcome, lead, text, claims=claims_made())


def findings(outcome: str, tables: Tables, options: Interpolate) -> Iterator[Finding]:
    """Yield the findings from one outcome's rows of the result tables, quoting the best method that was run."""
    headings = entry_headings(options.methods)
    quoted = min(options.methods, key=lambda method: _PREFERENCE.index(method.method))
    rows = tables["estimates"][tables["estimates"]["method"] == quoted.key].dropna(subset="cases")
    points = []
    for row in (rows if len(rows) <= _MAX_QUOTED else rows.nlargest(_MAX_QUOTED, "cases")).itertuples():
        text = f"{row.zone}: {with_interval(row.cases, row.lower, row.upper, after=' cases')}"
        if row.rate >= 0:
            limits = f"{format_number(row.rate_lower)} to {format_number(row.rate_upper)}"
            text += f", or a crude {format_number(row.rate)} {rate_unit_text(rows)} ({limits})"
        points.append(f"{text}.")
    nested = tables["nesting"].iloc[0]["hierarchy"]
    text = f"The cases of {format_percent(1 - nested)} of the study's areas had to be shared out, which blurs any "
    text += f"difference between the zones. By the method \u201c{headings[quoted.key]}\u201d"
    if quoted.method in ("area", "centroid") and nested < 1:
        text = f"This takes people as evenly spread; where they are not, the intervals are too narrow. {text}"
    ending = ":" if points else ", none has an estimate to show."
    text += ", those with most cases have:" if len(rows) > _MAX_QUOTED else ending
    zones = pluralise(tables["estimates"]["zone"].nunique(), "zone")
    yield Finding(outcome, f"The cases were moved to {zones}.", text, points, claims=claims_made(zone_interval=points))
    if tables["comparisons"]["ratio"].count() > 1:
        yield _comparison_finding(outcome, tables["comparisons"])
    missed = rows[(rows["true_cases"] < rows["lower"]) | (rows["true_cases"] > rows["upper"])]
    if len(missed) > 0.1 * len(rows):
        lead = f"The known truth lies outside those intervals in {len(missed):,} of {pluralise(len(rows), 'zone')}."
        text = "Risk may differ between the zones within an area, which no method can see"
        yield Finding(outcome, lead, f"{text}: {prose_list(missed['zone'])}.", claims=claims_made())
    if len(tables["ranking"]) > 1:
        yield _ranking_finding(outcome, tables["ranking"], headings)


def _listings(tables: Tables, headings: Mapping[str, str]) -> Iterator[Listing]:
    """Yield three tables for the report: the estimates, their agreement with the truth, and paired tests of errors.

    The last two have no rows unless the true cases are known.
    """
    estimates = tables["estimates"]
    rows = [
        {"Outcome": row.outcome, "Zone": row.zone, "Method": headings[row.method]}
        | {"Cases": _cell(row.cases, row.lower, row.upper), "True cases": format_number(row.true_cases)}
        | {"Population": format_fixed(row.population), "Rate": _cell(row.rate, row.rate_lower, row.rate_upper)}
        | {"Covered": format_percent(row.coverage) if (estimates["coverage"] < 0.99).any() else ""}
        for row in estimates[:_MAX_LISTED].itertuples()
    ]
    more = f" These are the first {len(rows)} rows of interpolate/estimates.csv." if len(estimates) > len(rows) else ""
    unit = f" Rates are crude, {rate_unit_text(estimates.dropna(subset='per'))}." if estimates["per"].count() else ""
    unit += " Where periods are added up, the population is in person-years." if unit else ""
    yield Listing("Estimates", f"With 95% intervals.{unit}{more}", rows)
    rows = [
        {"Outcome": row.outcome, "Method": headings[row.method], "Mean error": format_number(row.mae)}
        | {"Largest error": format_number(row.max_error), "r of rates": format_fixed(row.r, 2)}
        | {"Bias of rates": _cell(row.bias, row.lower, row.upper)}
        for row in tables["agreement"].itertuples()
    ]
    note = "Errors are in cases; a bias has its limits of agreement."
    yield Listing("Agreement with the truth in these zones", note, rows)
    rows = [
        {"Outcome": row.outcome, "Method": headings[row.method], "Against": headings[row.other]}
        | {"Difference in mean error": format_number(row.difference)}
        | {"t": format_fixed(row.t, 2), "p": format_number(row.p_value, 2)}
        for row in tables["tests"].itertuples()
    ]
    note = "Below 0, the first method is closer. The zones are few and share their errors, so trust the ranking more."
    yield Listing("Paired tests of the methods' errors", note, rows)


def _diagnostics(tables: Tables, headings: Mapping[str, str]) -> Iterator[Listing]:
    """Yield the tables of where the cases went, and of how well the areas nest in the zones."""
    rows = [
        {"Outcome": row.outcome, "Method": headings[row.method], "Cases": format_number(row.cases, 4)}
        | {"In zones": format_number(row.in_zones, 4), "Outside": format_number(row.outside)}
        | {"Range (km)": format_number(row.range_km), "Dispersion": format_number(row.dispersion)}
        | {"Standardised RMSE": format_fixed(row.standardised_rmse, 2)}
        for row in tables["fit"].itertuples()
    ]
    note = "Kriging need not keep the total. Its standardised RMSE should be near 1."
    yield Listing("Where the cases went", note, rows)
    rows = [
        {"Areas": "With the counts" if row.level == "sources" else f"Fine, period {float(row.period):.0f}"}
        | {"Hierarchy": format_percent(row.hierarchy), "Fit": format_percent(row.fit)}
        for row in tables["nesting"].drop_duplicates(["level", "period"]).itertuples()
    ]
    note = "Hierarchy is the share of areas wholly in one zone, and fit their mean largest share."
    yield Listing("Nesting", note, rows)


def _method_sentences(options: Interpolate, tables: Tables) -> Iterator[str]:
    """Yield the sentences that describe the areal interpolation for the methods section of a paper."""
    where = "other zones"
    if options.zones.around:
        where = f"bands of distance from the nearest facility ({prose_list(options.zones.ring_names, 99)})"
    names = prose_list(dict.fromkeys(_PHRASES[method.method] for method in options.methods))
    yield f"Counts were moved to {where} by {names} (Hallisey et al. 2017)."
    if options.fine:
        yield "The zones' populations were found by areal weighting of smaller areas."
    if options.by_cell:
        yield "Each period's cases were placed by the people of its own small areas."
    if len(comparisons := tables["comparisons"]):
        adjusted = ", indirectly standardised for the strata," if comparisons["adjusted"].any() else ""
        yield f"The zones' rates{adjusted} were compared with variances that allowed for overdispersion."
    if len(tables["ranking"]):
        yield f"The methods were scored against known cases over {options.layouts:,} random layouts of zones."


def section(options: Interpolate, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the result tables by name."""
    headings = entry_headings(options.methods)
    introduction = (
        "Counts are known by area, and the zones cut across the areas. Each method guesses differently where in its "
        "area a case lies. None can find a change in risk within an area, so differences between zones are blurred."
    )
    section = Section("Counts in other zones", introduction, CAPTIONS)
    for outcome, rows in by_outcome(tables, "estimates"):
        section.findings += findings(outcome, rows, options)
    section.listings += _listings(tables, headings)
    section.diagnostics += _diagnostics(tables, headings)
    section.methods += _method_sentences(options, tables)
    return section
