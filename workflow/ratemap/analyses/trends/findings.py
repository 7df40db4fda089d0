"""The report's section on `trends`."""

from collections.abc import Iterable, Iterator, Mapping

import pandas as pd

from ratemap.analyses.trends.methods.choice import lead_method
from ratemap.analyses.trends.options import TrendMethod, Trends
from ratemap.analyses.trends.showing import DIRECTIONS, Pace, as_rates, changing, rate_label
from ratemap.errors import counted
from ratemap.figures.quantity import Quantity
from ratemap.ingest.options import CountsSource
from ratemap.io.results import of_outcome
from ratemap.options import entry_headings
from ratemap.report.layers import Layer, change_layer, classes
from ratemap.report.method_words import describe_engines, describe_priors
from ratemap.report.parts import Finding, Section, StudyResults, View, asserted
from ratemap.report.risk_findings import covariate_findings
from ratemap.report.risk_tables import fit_listing, parameter_listings, risk_layers
from ratemap.report.words import area_names, number, percent, series

CAPTIONS = {
    "overall": "The whole study in each period.",
    "change": "Each area's average change. With few cases it is mostly borrowed from other areas.",
    "direction": "The areas whose own counts show a rise or a fall. The others may be changing too.",
    "unusual": "Areas whose trend differs from the whole study's.",
    "periods": "The map in each period, on one scale.",
    "comparison": "How well each model would predict new counts.",
}
_MOST_NAMED = 5
_WALKS = {"rw1": "a first-order random walk", "rw2": "a second-order random walk", "iid": "independent effects"}


def _signed(value: float) -> str:
    return f"{'+' if value > 0 else ''}{number(value, 2)}%"


def _change(per_cents: Iterable[float], pace: Pace) -> str:
    middle, lower, upper = per_cents
    return f"{_signed(middle)} a {pace.word} (95% interval {_signed(lower)} to {_signed(upper)})"


def _overall_lead(overall: pd.DataFrame, slope: pd.Series, p_steady: float, noun: str) -> str:
    """A trend must stand out from chance, and from the swings between periods."""
    first, last, rises = overall.iloc[0], overall.iloc[-1], slope["median"] > 0
    time = f"between {first['period']} and {last['period']}"
    if slope["lower"] * slope["upper"] <= 0:
        return f"The overall {noun} shows no clear trend {time}."
    if len(overall) == 2:
        return f"The overall {noun} was {'higher' if rises else 'lower'} in {last['period']} than in {first['period']}."
    if not p_steady <= 0.05:
        return f"A steady trend in the overall {noun} {time} is not established."
    against = (
        f", but ended {'below' if rises else 'above'} its start" if (last["risk"] > first["risk"]) != rises else ""
    )
    return f"The overall {noun} trended {'upward' if rises else 'downward'} {time}{against}."


def overall_finding(outcome: str, own: Mapping[str, pd.DataFrame], quantity: Quantity, caveat: str = "") -> Finding:
    """`own` has one method's rows."""
    overall, pace, label = (
        as_rates(own["overall"], quantity),
        Pace.of(own["overall"]),
        rate_label(own["overall"], quantity),
    )
    known = overall[overall["areas"] > 0].dropna(subset="risk")
    shown = known[known.index.isin([*known.index[:1], *known.index[-1:], *known.nlargest(1, "risk").index])]
    values = series(f"{number(row.risk, quantity.digits)} in {row.period}" for row in shown.itertuples())
    text = f"The {label[0].lower()}{label[1:]} was {values}." if values else ""
    slopes = own["parameters"].set_index("parameter")[["median", "lower", "upper"]]
    if "overall_slope" not in slopes.index:
        return Finding(
            outcome, f"The overall {quantity.noun} has no model, so its trend was not tested.", text, claims=asserted()
        )
    whole, within = slopes.loc["overall_slope"], slopes.loc["area_slope"]
    text += f" A straight line through the periods changes by {_change(pace.per_cent(whole), pace)}."
    if len(overall) == 2:
        text += " Two periods cannot tell a trend from a passing swing."
    # The whole can rise while its parts fall, if people move toward the areas with high rates.
    if quantity.is_risk and not (whole["lower"] < within["upper"] and within["lower"] < whole["upper"]):
        text += f" Within areas, the average change is {_change(pace.per_cent(within), pace)}."
    lead = _overall_lead(overall, whole, own["fit"]["p_steady"].iloc[0], quantity.noun)
    moved = whole["lower"] * whole["upper"] > 0
    claims = asserted(overall_trend=moved and (len(overall) == 2 or own["fit"]["p_steady"].iloc[0] <= 0.05))
    return Finding(outcome, lead, f"{text} {caveat}".strip(), claims=claims)


def _direction(outcome: str, areas: pd.DataFrame, quantity: Quantity, promise: str, pace: Pace) -> Finding:
    rising, falling = (areas[areas["direction"] == way] for way in ("rising", "falling"))
    rest = "may have changed too: their own counts are too few, or too uneven, to say."
    found = [f"{verb} in {len(own):,}" for verb, own in (("upward", rising), ("downward", falling)) if len(own)]
    if not found:
        return Finding(
            outcome,
            f"No single area's {quantity.noun} shows a clear trend of its own.",
            f"Areas {rest}",
            claims=asserted(),
        )
    lead = f"Over the whole time, the {quantity.noun} trended {series(found)} of {counted(len(areas), 'area')}."
    text = promise + (f" The others {rest}" if len(rising) + len(falling) < len(areas) else "")
    named = pd.concat([rising.nlargest(_MOST_NAMED, "change_pct"), falling.nsmallest(_MOST_NAMED, "change_pct")])
    points = [f"{row.label}: {_change((row.change_pct, row.lower, row.upper), pace)}." for row in named.itertuples()]
    text += " The steepest estimates" if len(named) < len(rising) + len(falling) else " The estimates"
    return Finding(
        outcome,
        lead,
        text + (" are:" if quantity.is_risk else ", as changes in the odds, are:"),
        points,
        claims=asserted(area_trends=True),
    )


def _departure(area: pd.Series, pace: Pace) -> str:
    least, middle, most = (number(end, 2) for end in sorted(area[["excess_lower", "excess_pct", "excess_upper"]].abs()))
    return (
        f"{area['label']}: {_signed(area['change_pct'])} a {pace.word}, which is {middle}% a {pace.word} "
        f"{'above' if area['excess_pct'] > 0 else 'below'} the common trend (95% interval {least}% to {most}%)."
    )


def _unusual(outcome: str, areas: pd.DataFrame, promise: str, pace: Pace) -> Finding:
    unusual = areas[areas["unusual"]]
    if unusual.empty:
        text = "A departure in an area with few cases would not have been seen."
        return Finding(outcome, "No area is shown to depart from the areas' common trend.", text, claims=asserted())
    named = unusual.loc[unusual["excess_pct"].abs().nlargest(_MOST_NAMED).index]
    lead = f"{counted(len(unusual), 'area departs', 'areas depart')} from the areas' common trend."
    text = promise + (" The furthest are:" if len(named) < len(unusual) else "")
    return Finding(
        outcome,
        lead,
        text,
        [_departure(area, pace) for _, area in named.iterrows()],
        claims=asserted(unusual_trends=True),
    )


def findings(outcome: str, own: Mapping[str, pd.DataFrame], options: Trends, counts: CountsSource) -> Iterator[Finding]:
    """`own` has the lead method's rows."""
    if not own["fit"]["converged"].all():
        yield Finding(
            outcome,
            "No model of the trends converged, so nothing can be said yet.",
            "See the warnings.",
            claims=asserted(),
        )
        return
    quantity, pace = Quantity.of(own["estimates"]), Pace.of(own["overall"])
    areas = pace.shown(own["areas"]).assign(label=area_names(own["areas"]))
    heading = entry_headings(options.methods)[own["fit"]["method"].iloc[0]]
    caveat = "" if counts.gives_expected else "It is not adjusted for age, so ageing can move it. "
    caveat = f"It is indirectly standardised for {series(counts.strata)}. " if counts.strata else caveat
    yield overall_finding(outcome, own, quantity, f"{caveat}This goes by the method \u201c{heading}\u201d.")
    promise = f"On average, at most {percent(options.false_share).replace('.0%', '%')} of such a list is wrong."
    yield _direction(outcome, areas, quantity, promise, pace)
    yield _unusual(outcome, areas, promise, pace)
    for finding in covariate_findings(outcome, own["parameters"], quantity):
        yield finding._replace(claims=asserted(association_over_time=finding.claims))


def _view(
    outcome: str, own: Mapping[str, pd.DataFrame], every: Mapping[str, pd.DataFrame], heading: str, exceed: float
) -> View:
    """`own` has one method's rows, and `every` those of all."""
    pace, quantity = Pace.of(own["overall"]), Quantity.of(every["estimates"])
    areas, together = pace.shown(own["areas"]), pace.shown(every["areas"])
    layers = risk_layers(own["estimates"], every["estimates"], exceed)
    for key in ("p_exceed", "reliable", "rate", "expected"):
        if key in layers:
            layers[key] = layers[key][0]._replace(optional=True), layers[key][1]
    help = f"The average change in the {changing(quantity)} in a {pace.word}, over all the periods."
    change = change_layer(f"Change, % a {pace.word}", help, together["change_pct"])
    remark = f"Over all the periods, its {changing(quantity)} changed by about {{}}% a {pace.word}."
    layers["change_pct"] = change._replace(remark=remark), areas["change_pct"]
    layers["direction"] = classes(
        "Direction", "What the area's own counts can show.", DIRECTIONS, areas["direction"], "Its own trend: {}."
    )
    help = "The area's change, beside the areas' average one."
    excess: Layer = change_layer(f"Departure from the trend, % a {pace.word}", help, together["excess_pct"])
    layers["excess_pct"] = excess._replace(optional=True), areas["excess_pct"]
    looks = {True: ("Yes", "#762a83"), False: ("Not shown", "#f0f0f0")}
    layers["unusual"] = classes(
        "Unusual trend", "Whether its trend differs from the whole study's.", looks, areas["unusual"]
    )
    overall, warning = quantity.shown(own["overall"]).set_index("period"), own["fit"]["warning"].fillna("").iloc[0]
    return View(outcome, f"{heading}, by period", layers, warning, overall["risk"], overall["year"].round(4).tolist())


def _model_words(method: TrendMethod) -> str:
    if method.method == "ar1":
        return "Leroux effects that follow a first-order autoregression (Rushworth, Lee and Mitchell 2014)"
    if method.method == "linear":
        return f"areas' own straight lines, with {method.space} levels and slopes (Bernardinelli et al. 1995)"
    interaction = f"an interaction of type {method.numeral}" if method.numeral else "no interaction"
    return f"{method.space} effects of area, {_WALKS[method.time]} for the periods and {interaction} (Knorr-Held 2000)"


def _methods(options: Trends, covariates: list[str]) -> Iterator[str]:
    models = [method for method in options.methods if method.method != "raw"]
    for method in models:
        used = method.covariates_among(covariates)
        yield f"Trends were estimated ({method.key}) with {_model_words(method)}."
        if used:
            yield f"The covariates of {method.key} were {series(used, 99)}."
        priors = describe_priors(method.priors, method.hyperparameters, bool(used))
        yield f"Priors for {method.key} were {series(priors, 99)}."
    yield from describe_engines({method.key: method.engine for method in models})
    yield (
        "An area's yearly change is the least-squares slope of its effects on time, and the common trend is the areas' "
        "mean, weighted by their cases. An area was listed if its 95% interval excluded 0 and its own counts passed a "
        "likelihood-ratio test that allowed for overdispersion, at a false discovery rate of "
        f"{options.false_share / 2:g} in each direction (Benjamini and Hochberg 1995)."
    )


def section(options: Trends, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    introduction = (
        "One area in one period has few cases. A model of space and time steadies each estimate with the periods and "
        "the areas beside it. A trend is an average over the whole time, and says nothing of what comes next."
    )
    section = Section("Trends", introduction, captions=CAPTIONS, uses=("neighbours", "expected"))
    section.main_figures, headings = (
        ("overall", "change", "direction", "unusual", "periods"),
        entry_headings(options.methods),
    )
    for outcome in tables["areas"]["outcome"].unique():
        every = of_outcome(tables, outcome)
        lead = lead_method(options, every["comparison"])
        for key in sorted(headings, key=lambda key: key != lead):
            own = {name: table[table["method"] == key] for name, table in every.items()}
            section.views.append(view := _view(outcome, own, every, headings[key], options.exceed))
            if view.warning:
                section.warnings.append(f"{outcome}, {headings[key]}: {view.warning}")
            if key == lead:
                section.findings += findings(outcome, own, options, study.options.counts)
    section.diagnostics.append(fit_listing(tables["fit"], headings)._replace(caption="Fits of the trends"))
    parameters = parameter_listings(tables["parameters"], headings, Quantity.of(tables["estimates"]))
    section.diagnostics += (listing._replace(caption="Parameters of the trends") for listing in parameters)
    section.methods += _methods(options, study.options.counts.covariates)
    return section
