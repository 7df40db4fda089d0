"""The report's section on `survival`. It has results by area, and no subject's row."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ratemap.analyses.survival.options import Survival, SurvivalMethod
from ratemap.errors import counted
from ratemap.inference.priors import HYPERPARAMETERS
from ratemap.options import entry_headings
from ratemap.report import layers
from ratemap.report.layers import Layer
from ratemap.report.method_words import describe_priors
from ratemap.report.parts import Finding, Listing, Section, StudyResults, View
from ratemap.report.risk_tables import fit_listing
from ratemap.report.words import area_names, number, percent, series

CAPTIONS = {
    "frailty": "Each area's frailty: how its subjects fare once their covariates are allowed for. Red is worse. A cure "
    "model's frailty is only about when events come, not about who is cured.",
    "exceedance": "How sure each model is that an area fares worse than average.",
    "curves": "The fitted share without the event. A good model follows the dots, which assume no model.",
    "coefficients": "The covariates' effects.",
    "subjects": "Where the subjects are. An area without any has its frailty predicted from its neighbours.",
}
_AMONG = {"cure": " among those not cured"}
_SURE, _MOST_NAMED = 0.95, 5


def _span(lower: float, upper: float, digits: int = 3) -> str:
    return "" if pd.isna(lower) else f"{number(lower, digits)} to {number(upper, digits)}"


def _places(outcome: str, areas: pd.DataFrame, method: SurvivalMethod, source: str) -> Finding:
    worse, better = areas["p_worse"] >= _SURE, areas["p_worse"] <= 1 - _SURE
    rule = f"That means a probability of at least {_SURE:.0%} under {source}, with its covariates allowed for."
    if better.any():
        rule += f" By the same rule, {counted(better.sum(), 'area fares', 'areas fare')} better."
    if hidden := int(areas["frailty"].isna().sum()):
        rule += f" {counted(hidden, 'area is', 'areas are')} hidden for small counts, and may include the worst."
    if method.method == "cure":
        rule += " The model gives every area the same chance of cure, so it cannot show where more are cured."
    if method.shape != "common":
        rule += " The shape varies by area, so each ratio holds at a typical event's time."
    points = [
        f"{row.label}: {method.ratio} {number(np.exp(row.frailty))} "
        f"(95% interval {_span(*np.exp([row.lower, row.upper]))})"
        + ("; it has no subjects." if row.subjects == 0 else ".")
        for row in areas.assign(label=area_names(areas))[worse].nlargest(_MOST_NAMED, "p_worse").itertuples()
    ]
    among = _AMONG.get(method.method, "")
    shown = counted(len(areas) - hidden, "area") + (" shown" if hidden else "")
    if not worse.any():
        return Finding(outcome, f"None of the {shown} is very likely to have earlier events{among}.", rule)
    return Finding(outcome, f"In {worse.sum():,} of the {shown}, events{among} very likely come sooner.", rule, points)


def _effect(row: pd.Series, method: SurvivalMethod) -> str:
    name, reach = row["parameter"][5:-1], max(abs(row["lower"]), abs(row["upper"]))
    # In a unit that shows the effect: a ratio per cell would read 1.00.
    unit = 1.0 if reach > 0.03 or "=" in name else 10.0 ** np.ceil(np.log10(0.03 / reach))
    middle, lower, upper = np.exp(np.minimum(unit * row[["median", "lower", "upper"]].to_numpy(float), 700))
    subject = f"{name}, against the reference" if "=" in name else f"{name}, higher by {unit:,.10g}"
    doubt = "" if row["lower"] * row["upper"] > 0 else ", so there may be no association"
    return f"{subject}: {method.ratio} {number(middle)} (95% interval {_span(lower, upper)}){doubt}."


def _findings(outcome: str, tables: Mapping[str, pd.DataFrame], options: Survival) -> Iterator[Finding]:
    trusted, names = tables["fit"][tables["fit"]["converged"]].sort_values("waic"), entry_headings(options.methods)
    if trusted.empty:
        yield Finding(outcome, "No survival model converged, so nothing can be said yet.", "See the warnings above.")
        return
    ranked = [next(one for one in options.methods if one.key == key) for key in trusted["method"]]
    for method in [one for one in ranked if one.frailty != "none"][:1]:
        source = f"the model \u201c{names[method.key]}\u201d"
        yield _places(outcome, tables["areas"][tables["areas"]["method"] == method.key], method, source)
    lead, own = ranked[0], tables["parameters"][tables["parameters"]["method"] == ranked[0].key]
    source = f"\u201c{names[lead.key]}\u201d" + (", the model with the lowest WAIC" if len(ranked) > 1 else "")
    if points := [_effect(row, lead) for _, row in own[own["parameter"].str.startswith("beta[")].iterrows()]:
        meaning = "later" if lead.method == "aft" else "earlier" + _AMONG.get(lead.method, "")
        yield Finding(outcome, f"A ratio above 1 means that events come {meaning}.", f"These are by {source}.", points)
    for row in own[own["parameter"] == "cure_fraction"].itertuples():
        text = f"The 95% interval is {percent(row.lower)} to {percent(row.upper)}."
        if "cannot identify" in str(trusted["warning"].iloc[0]):
            yield Finding(outcome, "The follow-up is too short to say how many are cured.", "See the warnings above.")
        else:
            yield Finding(outcome, f"About {percent(row.median)} never have the event.", text)


def _layers(areas: pd.DataFrame, method: SurvivalMethod) -> dict[str, tuple[Layer, pd.Series]]:
    ratio, *limits = (
        np.exp(areas[name] * (-1 if method.method == "aft" else 1)) for name in ("frailty", "lower", "upper")
    )
    help = "Above 1, events come earlier than in an average area, once the covariates are allowed for."
    chance = layers.exceedance_layer(1)._replace(
        title="Chance of faring worse", help="How sure the model is of earlier events."
    )
    return {
        "subjects": (Layer("Subjects", "count"), areas["subjects"]),
        "events": (Layer("Events", "count"), areas["events"]),
        "risk": (layers.risk_layer(layers.risk_breaks(ratio))._replace(title="Frailty ratio", help=help), ratio),
        "lower": (Layer("Lower 95%"), np.minimum(*limits)),
        "upper": (Layer("Upper 95%"), np.maximum(*limits)),
        "p_exceed": (chance, areas["p_worse"]),
    }


def _table(parameters: pd.DataFrame, method: SurvivalMethod, name: str) -> Listing:
    """Like Banerjee's Table 1."""
    rows = [
        {"Parameter": row.parameter, "Median": number(row.median), "95% interval": _span(row.lower, row.upper)}
        | {"Ratio": number(row.ratio, 4), "Its interval": _span(row.ratio_lower, row.ratio_upper, 4)}
        for row in parameters[parameters["method"] == method.key].itertuples()
    ]
    return Listing(name, f"The ratio of a beta is the {method.ratio} for one unit of its covariate.", rows)


def _methods(options: Survival, covariates: list[str]) -> Iterator[str]:
    models = "; ".join(dict.fromkeys(method.title[0].lower() + method.title[1:] for method in options.methods))
    yield f"Times were modelled as follows (Banerjee 2016), and sampled by NUTS (Hoffman and Gelman 2014): {models}."
    for method in options.methods:
        used, varies = covariates if method.covariates is None else method.covariates, method.shape != "common"
        own = HYPERPARAMETERS.get("car" if varies else method.frailty, ())
        priors = series([*describe_priors(method.priors, own, bool(used)), "normal(0, sd 1.5) for the log shape"])
        yield f"For {method.key}, the covariates were {series(used, 99) or 'none'}, and the priors were {priors}."
        if method.method == "cure":
            shapes = method.priors.of_cure_fraction
            yield "An average subject's cure fraction had a beta({:g}, {:g}) prior.".format(*shapes)
        if method.cure_covariates:
            prior = "normal({:g}, sd {:g})".format(*method.priors.of_cure_beta)
            yield f"It depended on {series(method.cure_covariates, 99)}, with a {prior} prior for each coefficient."


def section(options: Survival, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    source = study.options.subjects
    names, fits = entry_headings(options.methods), tables["fit"].fillna({"warning": ""}).set_index("method")
    introduction = (
        "A frailty is what an area adds to its subjects' risk beyond their own covariates. Areas with few subjects "
        "borrow from their neighbours."
    )
    section = Section("Survival", introduction, captions=CAPTIONS, uses=["neighbours"], main_figures=list(CAPTIONS)[:3])
    section.findings += _findings(source.outcome, tables, options)
    for method in options.methods:
        areas, warning = tables["areas"][tables["areas"]["method"] == method.key], fits.loc[method.key, "warning"]
        section.views.append(View(source.outcome, names[method.key], _layers(areas, method), warning))
        if warning:
            section.warnings.append(f"{names[method.key]}: {warning}")
        section.listings.append(_table(tables["parameters"], method, names[method.key]))
    listing = fit_listing(tables["fit"].assign(outcome="", moran_i=np.nan, moran_p=np.nan), names)
    section.diagnostics.append(listing._replace(caption="Survival fits", note="Lower WAIC and DIC are better."))
    section.methods += _methods(options, source.covariates)
    return section
