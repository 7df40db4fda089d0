"""Write the report's section on `survival`. It has results by area, and no subject's row."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ratemap.analyses.survival.methods.choice import lead_model
from ratemap.analyses.survival.options import Survival, SurvivalMethod
from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity
from ratemap.figures.style import mark_unconverged
from ratemap.inference.model.priors import HYPERPARAMETERS
from ratemap.options import entry_headings
from ratemap.report import layers
from ratemap.report.formatting import area_names, format_number, format_percent, format_span, prose_list, with_interval
from ratemap.report.methods_text import describe_priors
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, View, claims_made
from ratemap.report.risk_tables import fit_listing

CAPTIONS = {
    "frailty": "Each area's frailty: how its subjects fare once their covariates are allowed for. Red is worse. A cure "
    "model's frailty is only about when events come, not about who is cured.",
    "cure": "The share that never has the event, for a subject with average covariates.",
    "exceedance": "How sure each model is that an area fares worse than average.",
    "curves": "The fitted share without the event. A good model follows the dots, which assume no model.",
    "coefficients": "The covariates' effects.",
    "subjects": "Where the subjects are. An area without any has its frailty predicted from its neighbours.",
}
_AMONG = {"cure": " among those not cured"}
_MAX_NAMED = 5


def _reported_areas(estimates: pd.Series) -> tuple[str, str]:
    """Return a phrase for the areas that a finding counts among, and a sentence on any that are suppressed."""
    reported = pluralise(estimates.count(), "area")
    suppressed = int(estimates.isna().sum())
    note = f" {pluralise(suppressed, 'area is', 'areas are')} hidden for small counts, and may include the worst."
    return (f"{reported} shown", note) if suppressed else (reported, "")


def _frailty_finding(outcome: str, areas: pd.DataFrame, method: SurvivalMethod, source: str) -> Finding:
    """Return the finding on the areas whose frailty has a 95% credible interval that excludes 0."""
    limits = method.earlier_sign * areas[["lower", "upper"]]
    worse, better = (limits > 0).all(axis=1), (limits < 0).all(axis=1)
    rule = f"That means a 95% interval clear of the average under {source}, with its covariates allowed for."
    if better.any():
        rule += f" By the same rule, {pluralise(better.sum(), 'area fares', 'areas fare')} better."
    reported, suppression_note = _reported_areas(areas["frailty"])
    rule += suppression_note
    if method.method == "cure" and not method.cure_varies:
        rule += " The model gives every area the same chance of cure; `cure_frailty` would let it differ."
    if method.shape != "common":
        rule += " The shape varies by area, so each ratio holds at a typical event's time."
    points = [
        f"{row.label}: {method.ratio} {with_interval(*np.exp([row.frailty, row.lower, row.upper]))}"
        + ("; it has no subjects." if row.subjects == 0 else ".")
        for row in areas.assign(label=area_names(areas))[worse].nlargest(_MAX_NAMED, "p_worse").itertuples()
    ]
    among = _AMONG.get(method.method, "")
    claims = claims_made(areas_fare_differently=(worse | better).any())
    if not worse.any():
        return Finding(outcome, f"None of the {reported} clearly has earlier events{among}.", rule, claims=claims)
    lead = f"In {worse.sum():,} of the {reported}, events{among} very likely come sooner."
    return Finding(outcome, lead, rule, points, claims=claims)


def _cure_finding(outcome: str, areas: pd.DataFrame, source: str) -> Finding:
    """Return the finding on the areas where the cure fraction is clearly below an average area's."""
    fewer = areas.assign(label=area_names(areas))[areas["p_fewer_cured"] > 0.975]
    points = [
        f"{row.label}: {with_interval(row.cure_fraction, row.cure_lower, row.cure_upper, format_percent)}."
        for row in fewer.nsmallest(_MAX_NAMED, "cure_fraction").itertuples()
    ]
    reported, suppression_note = _reported_areas(areas["cure_fraction"])
    count = f"{len(fewer):,}" if points else "none"
    lead = f"In {count} of the {reported}, clearly fewer are cured than in an average one."
    text = f"This goes by 95% intervals under {source}, for a subject with average covariates.{suppression_note}"
    return Finding(outcome, lead, text, points, claims=claims_made(fewer_cured=points))


def _effect(row: pd.Series, doubt: str) -> str:
    """Return a sentence on one coefficient's ratio, which ends with `doubt` if its interval includes no effect."""
    name = row["parameter"].partition("[")[2][:-1]
    reach = max(abs(row["lower"]), abs(row["upper"]))
    # The unit is large enough to show the effect, since a ratio per blood cell would read 1.00.
    unit = 1.0 if reach > 0.03 or "=" in name else 10.0 ** np.ceil(np.log10(0.03 / reach))
    middle, lower, upper = np.exp(np.minimum(unit * row[["median", "lower", "upper"]].to_numpy(float), 700))
    subject = f"{name}, against the reference" if "=" in name else f"{name}, higher by {unit:,.10g}"
    doubt = "" if row["lower"] * row["upper"] > 0 else doubt
    return f"{subject}: {row['ratio_of']} {with_interval(middle, lower, upper)}{doubt}."


def _associated(rows: pd.DataFrame) -> str:
    """Return the covariates whose coefficients' credible intervals exclude 0, as a phrase."""
    names = rows["parameter"][rows["lower"] * rows["upper"] > 0]
    return prose_list(dict.fromkeys(name.partition("[")[2][:-1].partition("=")[0] for name in names))


def _timing(outcome: str, betas: pd.DataFrame, method: SurvivalMethod, source: str) -> Finding:
    """Return the finding on the covariates of when events come, from the rows of their coefficients."""
    meaning = "later" if method.method == "aft" else "earlier" + _AMONG.get(method.method, "")
    text = f"By {source}, a ratio above 1 means that events come {meaning}."
    doubt = ", so there may be no association"
    if method.method == "cure":
        doubt = ", so it may not change the timing"
        text += " It says nothing of who is cured."
        names = dict.fromkeys(name[5:-1].partition("=")[0] for name in betas["parameter"])
        if untested := [name for name in names if name not in method.cure_covariates]:
            text += f" The model takes it that {prose_list(untested)} cannot change that: "
            text += "to see, use `cure_covariates`."
    points = [_effect(row, doubt) for _, row in betas.iterrows()]
    clear = _associated(betas)
    lead = f"The timing of events goes with {clear}." if clear else "No covariate clearly changes the timing."
    return Finding(outcome, lead, text, points, claims=claims_made(timing_association=clear))


def _cure(outcome: str, parameters: pd.DataFrame, warning: str) -> Iterator[Finding]:
    """Yield the findings on the cure fraction and its covariates, unless the fit's `warning` rules them out."""
    if "cannot identify" in warning:
        yield Finding.failure(outcome, "The follow-up is too short to say how many are cured.")
        return
    fractions = parameters[parameters["parameter"].str.startswith("cure_fraction")]
    whole, *groups = fractions.itertuples()
    points = [
        f"{row.parameter[14:-1].replace('=reference', ', the reference group')}: "
        f"{with_interval(row.median, row.lower, row.upper, format_percent)}."
        for row in groups
    ]
    text = f"The 95% interval is {format_span(whole.lower, whole.upper, format_percent)}."
    text += " By group:" if groups else ""
    lead = f"About {format_percent(whole.median)} never have the event."
    yield Finding(outcome, lead, text, points, claims=claims_made(cure_interval=True))
    if len(betas := parameters[parameters["parameter"].str.startswith("cure_beta[")]):
        points = [_effect(row, ", so it may not change who is cured") for _, row in betas.iterrows()]
        clear = _associated(betas)
        lead = f"The chance of cure goes with {clear}." if clear else "No covariate clearly changes who is cured."
        text = "A ratio above 1 means more cured."
        yield Finding(outcome, lead, text, points, claims=claims_made(cure_association=clear))


def findings(outcome: str, tables: Tables, options: Survival) -> Iterator[Finding]:
    """Yield the lead model's findings on the areas, on cure and on the covariates, from the tables of survival/."""
    method = lead_model(options, tables)
    names = ("areas", "parameters", "fit")
    areas, parameters, fit = (tables[name][tables[name]["method"] == method.key] for name in names)
    if not fit["converged"].all():
        yield Finding.failure(outcome, "No survival model converged, so nothing can be said yet.")
        return
    source = f"the model \u201c{entry_headings(options.methods)[method.key]}\u201d"
    if method.frailty != "none":
        yield _frailty_finding(outcome, areas, method, source)
    elif any(other.frailty != "none" for other in options.methods):
        text = "It has no frailties, and the models that have them fit clearly worse or did not converge."
        yield Finding(outcome, f"No area's timing is named under {source}.", text, claims=claims_made())
    if method.cure_varies and "cannot identify" not in str(fit["warning"].iloc[0]):
        yield _cure_finding(outcome, areas, source)
    if method.method == "cure":
        yield from _cure(outcome, parameters, str(fit["warning"].iloc[0]))
    if len(betas := parameters[parameters["parameter"].str.startswith("beta[")]):
        yield _timing(outcome, betas, method, source)


def _layers(areas: pd.DataFrame, method: SurvivalMethod) -> layers.Layers:
    """Return the interactive map's layers and their values by key, for one method's rows of areas.csv."""
    ratio, *limits = (np.exp(method.earlier_sign * areas[name]) for name in ("frailty", "lower", "upper"))
    columns = {name: (layers.Layer(name.capitalize(), "count"), areas[name]) for name in ("subjects", "events")}
    help = "Above 1, events come earlier than in an average area, once the covariates are allowed for."
    phrase = "a frailty ratio of {}, where above 1 means earlier events"
    layer = layers.risk_layer(layers.risk_breaks(ratio))
    columns["risk"] = layer._replace(title="Frailty ratio", help=help, phrase=phrase), ratio
    words = {"observed": "Shown", "suppressed": "Hidden", "missing": "No subjects"}
    statuses = pd.Series("observed", areas.index).mask(areas["subjects"] == 0, "missing")
    columns["status"] = layers.status_layer("Data", words, statuses.mask(areas["subjects"].isna(), "suppressed"))
    columns |= layers.limit_layers(np.minimum(*limits), np.maximum(*limits))
    help = "How sure the model is of earlier events."
    layer = layers.exceedance_layer(1)._replace(title="Chance of faring worse", help=help)
    columns["p_exceed"] = layer, areas["p_worse"]
    if (cured := 100 * areas["cure_fraction"]).notna().any():
        layer = layers.value_layer(Quantity("shares", 100 * areas["cure_fraction"].mean(), "%", 1, "logit"), cured)
        layer = layer._replace(title="Cured (%)", help=CAPTIONS["cure"], colours=layer.colours[::-1])
        columns["cure_fraction"] = layer._replace(remark="About {}% of its average subjects are cured."), cured
    return columns


def _table(parameters: pd.DataFrame, method: SurvivalMethod, name: str) -> Listing:
    """Return one method's table of parameters, after Table 1 of Banerjee (2016)."""
    rows = [
        {"Parameter": row.parameter, "Median": format_number(row.median)}
        | {"95% interval": format_span(row.lower, row.upper), "Ratio": format_number(row.ratio, 4)}
        | {"Its interval": format_span(row.ratio_lower, row.ratio_upper, partial(format_number, digits=4))}
        for row in parameters[parameters["method"] == method.key].itertuples()
    ]
    return Listing(name, f"The ratio of a beta is the {method.ratio} for one unit of its covariate.", rows)


def _methods(options: Survival, covariates: list[str]) -> Iterator[str]:
    """Yield the sentences on the survival models, covariates and priors for the methods section of a paper."""
    models = "; ".join(dict.fromkeys(method.title[0].lower() + method.title[1:] for method in options.methods))
    yield f"Times were modelled as follows (Banerjee 2016), and sampled by NUTS (Hoffman and Gelman 2014): {models}."
    for method in options.methods:
        used = covariates if method.covariates is None else method.covariates
        kinds = (method.frailty if method.shape == "common" else "car", method.cure_frailty)
        names = list(dict.fromkeys(name for kind in kinds for name in HYPERPARAMETERS.get(kind, ())))
        priors = prose_list([*describe_priors(method.priors, names, bool(used)), "normal(0, sd 1.5) for the log shape"])
        yield f"For {method.key}, the covariates were {prose_list(used, 99) or 'none'}, and the priors were {priors}."
        if method.method == "cure":
            shapes = method.priors.of_cure_fraction
            yield "An average subject's cure fraction had a beta({:g}, {:g}) prior.".format(*shapes)
        if method.cure_covariates:
            prior = "normal({:g}, sd {:g})".format(*method.priors.of_cure_beta)
            yield f"It depended on {prose_list(method.cure_covariates, 99)}, with a {prior} prior for each coefficient."


def section(options: Survival, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the tables of survival/ by name."""
    source = study.options.subjects
    names = entry_headings(options.methods)
    fits = tables["fit"].fillna({"warning": ""}).set_index("method")
    introduction = (
        "A frailty is what an area adds to its subjects' risk beyond their own covariates. Areas with few subjects "
        "borrow from their neighbours."
    )
    section = Section("Survival", introduction, CAPTIONS, uses=["neighbours"])
    section.findings += findings(source.outcome, tables, options)
    lead = lead_model(options, tables)
    captions = mark_unconverged(names, tables["fit"])
    for method in sorted(options.methods, key=lambda method: method != lead):
        areas = tables["areas"][tables["areas"]["method"] == method.key]
        view = View(source.outcome, names[method.key], _layers(areas, method), fits.loc[method.key, "warning"])
        section.add_view(view, names[method.key])
        section.listings.append(_table(tables["parameters"], method, captions[method.key]))
    listing = fit_listing("Survival fits", tables["fit"].assign(outcome="", moran_i=np.nan, moran_p=np.nan), names)
    section.diagnostics.append(listing._replace(note="Lower WAIC and DIC are better."))
    section.methods += _methods(options, source.covariates)
    return section
