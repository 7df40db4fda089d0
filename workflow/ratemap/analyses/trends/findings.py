"""Write the report's section on `trends`."""

from collections.abc import Iterable, Iterator

import pandas as pd

from ratemap.analyses.trends.display import DIRECTIONS, TimeUnit, as_rates, rate_label
from ratemap.analyses.trends.methods.choice import leading_method
from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity
from ratemap.ingest.options import CountsSource
from ratemap.options import entry_headings
from ratemap.report.formatting import area_names, format_number, format_percent, prose_list, with_interval
from ratemap.report.layers import change_layer, class_layer
from ratemap.report.methods_text import describe_engines, describe_priors
from ratemap.report.parts import Finding, Section, StudyResults, Tables, View, by_outcome, claims_made
from ratemap.report.risk_findings import covariate_findings
from ratemap.report.risk_tables import fit_listing, parameter_listing, risk_layers

CAPTIONS = {
    "overall": "The whole study in each period.",
    "change": "Each area's average change. With few cases it is mostly borrowed from other areas.",
    "direction": "The areas whose own counts show a rise or a fall. The others may be changing too.",
    "unusual": "Areas whose trend differs from the whole study's.",
    "periods": "The map in each period, on one scale.",
    "comparison": "How well each model would predict new counts.",
}
_MAX_NAMED = 5
_WALKS = {"rw1": "a first-order random walk", "rw2": "a second-order random walk", "iid": "independent effects"}


def _signed(value: float) -> str:
    """Format a percent change with its sign and two significant digits, such as '+1.5%'."""
    return f"{'+' if value > 0 else ''}{format_number(value, 2)}%"


def _change(changes: Iterable[float], unit: TimeUnit) -> str:
    """Return a percent change and its lower and upper limits in words."""
    median, lower, upper = changes
    return with_interval(median, lower, upper, _signed, f" a {unit.word}")


def _overall_lead(overall: pd.DataFrame, slope: pd.Series, p_steady: float, noun: str) -> tuple[str, bool]:
    """Return a sentence on the overall trend, and whether it asserts one.

    A trend needs an interval that excludes 0 and, with over two periods, must stand out from their fluctuations.
    """
    first, last = overall.iloc[0], overall.iloc[-1]
    rises = slope["median"] > 0
    time = f"between {first['period']} and {last['period']}"
    if not slope["lower"] * slope["upper"] > 0:
        return f"The overall {noun} shows no clear trend {time}.", False
    if len(overall) == 2:
        comparison = "higher" if rises else "lower"
        return f"The overall {noun} was {comparison} in {last['period']} than in {first['period']}.", True
    if not p_steady <= 0.05:
        return f"A steady trend in the overall {noun} {time} is not established.", False
    if (last["risk"] > first["risk"]) != rises:
        time += f", but ended {'below' if rises else 'above'} its start"
    return f"The overall {noun} trended {'upward' if rises else 'downward'} {time}.", True


def overall_finding(outcome: str, tables: Tables, quantity: Quantity, caveat: str = "") -> Finding:
    """Return the finding on the whole study's trend, from one outcome's and one method's rows of each table."""
    overall = as_rates(tables["overall"], quantity)
    unit = TimeUnit.of(overall)
    label = rate_label(overall, quantity)
    known = overall[overall["areas"] > 0].dropna(subset="risk")
    quoted = known[known.index.isin([*known.index[:1], *known.index[-1:], *known.nlargest(1, "risk").index])]
    values = prose_list(f"{format_number(row.risk, quantity.digits)} in {row.period}" for row in quoted.itertuples())
    text = f"The {label[0].lower()}{label[1:]} was {values}." if values else ""
    slopes = tables["parameters"].set_index("parameter")[["median", "lower", "upper"]]
    if "overall_slope" not in slopes.index:
        lead = f"The overall {quantity.noun} has no model, so its trend was not tested."
        return Finding(outcome, lead, text, claims=claims_made())
    slope, common = slopes.loc["overall_slope"], slopes.loc["area_slope"]
    text += f" A straight line through the periods changes by {_change(unit.percent_change(slope), unit)}."
    if len(overall) == 2:
        text += " Two periods cannot tell a trend from a passing swing."
    # The overall rate can rise while every area's falls, if the population moves toward the areas with high rates.
    if quantity.is_risk and not (slope["lower"] < common["upper"] and common["lower"] < slope["upper"]):
        text += f" Within areas, the average change is {_change(unit.percent_change(common), unit)}."
    lead, has_trend = _overall_lead(overall, slope, tables["fit"]["p_steady"].iloc[0], quantity.noun)
    return Finding(outcome, lead, f"{text} {caveat}".strip(), claims=claims_made(overall_trend=has_trend))


def _direction_finding(outcome: str, areas: pd.DataFrame, quantity: Quantity, rule: str, unit: TimeUnit) -> Finding:
    """Return the finding that counts the rising and falling areas, and names the steepest. `rule` states the FDR."""
    rising, falling = (areas[areas["direction"] == direction] for direction in ("rising", "falling"))
    listed = len(rising) + len(falling)
    rest = "may have changed too: their own counts are too few, or too uneven, to say."
    if not listed:
        lead = f"No single area's {quantity.noun} shows a clear trend of its own."
        return Finding(outcome, lead, f"Areas {rest}", claims=claims_made())
    totals = [f"{word} in {len(rows):,}" for word, rows in (("upward", rising), ("downward", falling)) if len(rows)]
    lead = f"Over the whole time, the {quantity.noun} trended {prose_list(totals)} of {pluralise(len(areas), 'area')}."
    text = rule + (f" The others {rest}" if listed < len(areas) else "")
    named = pd.concat([rising.nlargest(_MAX_NAMED, "change_pct"), falling.nsmallest(_MAX_NAMED, "change_pct")])
    points = [f"{row.label}: {_change((row.change_pct, row.lower, row.upper), unit)}." for row in named.itertuples()]
    text += " The steepest estimates" if len(named) < listed else " The estimates"
    text += " are:" if quantity.is_risk else f", as changes in the {quantity.wording.trend_noun}, are:"
    return Finding(outcome, lead, text, points, claims=claims_made(area_trends=True))


def _departure(area: pd.Series, unit: TimeUnit) -> str:
    """Return a sentence on how far one area's slope is from the common slope."""
    distances = sorted(area[["excess_lower", "excess_pct", "excess_upper"]].abs())
    lower, median, upper = (format_number(distance, 2) for distance in distances)
    return (
        f"{area['label']}: {_signed(area['change_pct'])} a {unit.word}, which is {median}% a {unit.word} "
        f"{'above' if area['excess_pct'] > 0 else 'below'} the common trend (95% interval {lower}% to {upper}%)."
    )


def _unusual_finding(outcome: str, areas: pd.DataFrame, rule: str, unit: TimeUnit) -> Finding:
    """Return the finding on the areas whose slope departs from the common one. `rule` states the FDR."""
    unusual = areas[areas["unusual"]]
    if unusual.empty:
        text = "A departure in an area with few cases would not have been seen."
        return Finding(outcome, "No area is shown to depart from the areas' common trend.", text, claims=claims_made())
    named = unusual.loc[unusual["excess_pct"].abs().nlargest(_MAX_NAMED).index]
    lead = f"{pluralise(len(unusual), 'area departs', 'areas depart')} from the areas' common trend."
    text = rule + (" The furthest are:" if len(named) < len(unusual) else "")
    points = [_departure(area, unit) for _, area in named.iterrows()]
    return Finding(outcome, lead, text, points, claims=claims_made(unusual_trends=True))


def findings(outcome: str, rows: Tables, options: Trends, counts: CountsSource) -> Iterator[Finding]:
    """Yield one outcome's findings, from its lead method's rows of each table. A failed fit yields only its failure."""
    if not rows["fit"]["converged"].all():
        yield Finding.failure(outcome, "No model of the trends converged, so nothing can be said yet.")
        return
    quantity = Quantity.of(rows["estimates"])
    unit = TimeUnit.of(rows["overall"])
    areas = unit.rescale(rows["areas"]).assign(label=area_names(rows["areas"]))
    heading = entry_headings(options.methods)[rows["fit"]["method"].iloc[0]]
    caveat = "" if counts.gives_expected else "It is not adjusted for age, so ageing can move it. "
    caveat = f"It is indirectly standardised for {prose_list(counts.strata)}. " if counts.strata else caveat
    yield overall_finding(outcome, rows, quantity, f"{caveat}This goes by the method \u201c{heading}\u201d.")
    rule = f"On average, at most {format_percent(options.false_share).replace('.0%', '%')} of such a list is wrong."
    yield _direction_finding(outcome, areas, quantity, rule, unit)
    yield _unusual_finding(outcome, areas, rule, unit)
    for finding in covariate_findings(outcome, rows["parameters"], quantity):
        yield finding._replace(claims=claims_made(association_over_time=finding.claims))


def _view(outcome: str, rows: Tables, all_methods: Tables, heading: str, exceed: float) -> View:
    """Return one method's layers for the interactive map, on colour scales that all the methods share."""
    unit = TimeUnit.of(rows["overall"])
    quantity = Quantity.of(all_methods["estimates"])
    areas, all_areas = (unit.rescale(tables["areas"]) for tables in (rows, all_methods))
    layers = risk_layers(rows["estimates"], all_methods["estimates"], exceed)
    for key in ("p_exceed", "reliable", "rate", "expected"):
        if key in layers:
            layers[key] = layers[key][0]._replace(optional=True), layers[key][1]
    help = f"The average change in the {quantity.wording.trend_noun} in a {unit.word}, over all the periods."
    change = change_layer(f"Change, % a {unit.word}", help, all_areas["change_pct"])
    remark = f"Over all the periods, its {quantity.wording.trend_noun} changed by about {{}}% a {unit.word}."
    layers["change_pct"] = change._replace(remark=remark), areas["change_pct"]
    help = "What the area's own counts can show."
    layers["direction"] = class_layer("Direction", help, DIRECTIONS, areas["direction"], "Its own trend: {}.")
    help = "The area's change, beside the areas' average one."
    excess = change_layer(f"Departure from the trend, % a {unit.word}", help, all_areas["excess_pct"])
    layers["excess_pct"] = excess._replace(optional=True), areas["excess_pct"]
    legend = {True: ("Yes", "#762a83"), False: ("Not shown", "#f0f0f0")}
    help = "Whether its trend differs from the whole study's."
    layers["unusual"] = class_layer("Unusual trend", help, legend, areas["unusual"])
    overall = quantity.displayed(rows["overall"]).set_index("period")
    warning = rows["fit"]["warning"].fillna("").iloc[0]
    return View(outcome, f"{heading}, by period", layers, warning, overall["risk"], overall["year"].round(4).tolist())


def _model_words(method: TrendMethod) -> str:
    """Return a phrase that describes a space-time model and cites its source."""
    if method.method == "ar1":
        return "Leroux effects that follow a first-order autoregression (Rushworth, Lee and Mitchell 2014)"
    if method.method == "linear":
        return f"areas' own straight lines, with {method.space} levels and slopes (Bernardinelli et al. 1995)"
    interaction = f"an interaction of type {method.numeral}" if method.numeral else "no interaction"
    return f"{method.space} effects of area, {_WALKS[method.time]} for the periods and {interaction} (Knorr-Held 2000)"


def _methods(options: Trends, covariates: list[str]) -> Iterator[str]:
    """Yield the sentences for the methods section of a paper."""
    models = [method for method in options.methods if method.method != "raw"]
    for method in models:
        used = method.covariates_among(covariates)
        yield f"Trends were estimated ({method.key}) with {_model_words(method)}."
        if used:
            yield f"The covariates of {method.key} were {prose_list(used, 99)}."
        priors = describe_priors(method.priors, method.hyperparameters, bool(used))
        yield f"Priors for {method.key} were {prose_list(priors, 99)}."
    yield from describe_engines({method.key: method.engine for method in models})
    yield (
        "An area's yearly change is the least-squares slope of its effects on time, and the common trend is the areas' "
        "mean, weighted by their cases. An area was listed if its 95% interval excluded 0 and its own counts passed a "
        "likelihood-ratio test that allowed for overdispersion, at a false discovery rate of "
        f"{options.false_share / 2:g} in each direction (Benjamini and Hochberg 1995)."
    )


def section(options: Trends, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, given the tables of trends/ by name."""
    introduction = (
        "One area in one period has few cases. A model of space and time steadies each estimate with the periods and "
        "the areas beside it. A trend is an average over the whole time, and says nothing of what comes next."
    )
    section = Section("Trends", introduction, CAPTIONS, uses=("neighbours", "expected"))
    headings = entry_headings(options.methods)
    for outcome, all_methods in by_outcome(tables, "areas"):
        lead = leading_method(options, all_methods["comparison"])
        for key in sorted(headings, key=lambda key: key != lead):
            rows = {name: table[table["method"] == key] for name, table in all_methods.items()}
            view = _view(outcome, rows, all_methods, headings[key], options.exceed)
            section.add_view(view, f"{outcome}, {headings[key]}")
            if key == lead:
                section.findings += findings(outcome, rows, options, study.options.counts)
    section.diagnostics.append(fit_listing("Fits of the trends", tables["fit"], headings))
    quantity = Quantity.of(tables["estimates"])
    section.diagnostics.append(
        parameter_listing("Parameters of the trends", tables["parameters"], tables["fit"], headings, quantity)
    )
    section.methods += _methods(options, study.options.counts.covariates)
    return section
