"""Write the report's section on `joint`."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from ratemap.analyses.joint.methods.comparison import ALL_OUTCOMES, lead_model
from ratemap.analyses.joint.methods.links import are_clear, links_in
from ratemap.analyses.joint.options import Joint, JointMethod
from ratemap.figures.quantity import Quantity
from ratemap.options import entry_headings
from ratemap.report.formatting import format_fixed, prose_list, with_interval
from ratemap.report.methods_text import describe_engines, describe_priors, describe_scale_prior
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, by_outcome, claims_made
from ratemap.report.risk_findings import rate_findings
from ratemap.report.risk_tables import fit_listing, fit_warnings, parameter_listing, risk_views
from ratemap.smoothers.comparison import clearly_worse

CAPTIONS = {
    "risk": "Each outcome's cases over its expected cases, and the same smoothed by one model, on one scale.",
    "exceedance": "How sure the quoted model is that an area's risk is high.",
    "correlations": "The links between the outcomes. An interval that holds 0 allows for none.",
    "comparison": "How well each model would predict new counts.",
}
# These replace the captions above for any quantity but a relative risk.
_VALUE_CAPTIONS = {
    "risk": "One outcome's raw {noun}, and the same smoothed by one model. Red is above the whole study's.",
    "exceedance": "How sure the quoted model is that an area's {noun} is high.",
}
_PHRASES = {
    "gmcar": "the generalised multivariate CAR model",
    "mcar": "an order-free multivariate CAR model",
    "sanova": "smoothed analysis of variance with CAR effects",
    "separate": "a separate proper CAR model for each outcome",
}
_TOGETHER = "The outcomes together"
_MAX_QUOTED = 6


def _link_words(name: str, order: Sequence[str]) -> str:
    """Return the report's label for a parameter that links outcomes, such as 'Correlation (lung, larynx)'.

    The outcomes come from the brackets in the parameter's `name` or, if it has none, from `order`.
    """
    pair = name.partition("[")[2][:-1] or ", ".join(order)
    kinds = {"r[": "Correlation", "eta0": "Link within an area", "eta1": "Link from the neighbours"}
    return f"{next(words for start, words in kinds.items() if name.startswith(start))} ({pair})"


def _related(tables: Tables, converged: Sequence[str], options: Joint) -> Iterator[Finding]:
    """Yield the finding on whether the outcomes are related.

    It goes by one converged spatial model, an `mcar` if there is one, since to pick among several would be to find too
    many links.
    """
    links = links_in(tables["parameters"])
    keys = set(converged) & set(links["method"]) - set(options.nonspatial)
    if not keys:
        if any(method.method != "separate" for method in options.methods):
            text = "That needs a converged `mcar`, or a spatial `gmcar`. Two maps can look alike by chance."
            yield Finding(_TOGETHER, "Whether the outcomes are related was not tested.", text, claims=claims_made())
        return
    model = min((method for method in options.methods if method.key in keys), key=lambda model: model.method != "mcar")
    outcomes = model.order or tables["estimates"]["outcome"].unique().tolist()
    rows = links[links["method"] == model.key]
    rows = rows.assign(clear=are_clear(rows)).sort_values("clear", ascending=False, kind="stable")
    write = partial(format_fixed, decimals=2)
    points = [
        f"{_link_words(row.parameter, outcomes)}: {with_interval(row.median, row.lower, row.upper, write)}."
        for row in rows[:_MAX_QUOTED].itertuples()
    ]
    clear = rows["clear"].any()
    lead = "Some outcomes' maps are clearly related." if clear else "The outcomes' maps are not clearly related."
    text = "This allows for the number of links, and " if len(rows) > 1 else "This "
    text += f"assumes that no {'case' if Quantity.of(tables['estimates']).is_risk else 'person'} counts under two "
    text += f"outcomes. By the model \u201c{entry_headings(options.methods)[model.key]}\u201d:"
    yield Finding(_TOGETHER, lead, text, points, claims=claims_made(outcomes_related=clear))


def overall_findings(tables: Tables, options: Joint) -> Iterator[Finding]:
    """Yield the findings on all the outcomes together: whether they are related, and which models fit worse."""
    converged = tables["comparison"][tables["comparison"]["converged"]]
    yield from _related(tables, converged["method"].tolist(), options)
    if len(overall := converged[converged["outcome"] == ALL_OUTCOMES]) > 1:
        names = entry_headings(options.methods)
        worse = prose_list(f"\u201c{names[key]}\u201d" for key in overall["method"][clearly_worse(overall)])
        lead = "Some models predict the counts clearly worse than others."
        lead = lead if worse else "The counts do not choose among the models."
        text = f"By WAIC, these are clearly behind: {worse}." if worse else "Their differences in WAIC are small."
        yield Finding(_TOGETHER, lead, text, claims=claims_made(model_worse=worse))


def _priors(method: JointMethod, covariates: list[str]) -> str:
    """Return a sentence that states one joint model's priors."""
    prior, power = method.scale_prior
    bounded = [] if method.form == "nonspatial" else ["rho"]
    parts = describe_priors(method.priors, bounded, bool(method.covariates_among(covariates)))
    parts.append(f"{describe_scale_prior(prior)} for each field's {'precision' if power < 0 else 'standard deviation'}")
    if method.method == "gmcar" and method.form != "unlinked":
        parts.append("normal({:g}, sd {:g}) for eta".format(*method.priors.of_eta))
    if method.method == "mcar":
        parts.append(f"LKJ({method.priors.lkj or 1:g}) for the correlations")
    return f"Priors for {method.key} were {prose_list(parts)}."


def _methods(options: Joint, fits: pd.DataFrame, covariates: list[str], outcomes: list[str]) -> Iterator[str]:
    """Yield the sentences on the joint models, engines, covariates and priors for the methods section of a paper."""
    models = prose_list(dict.fromkeys(_PHRASES[method.method] for method in options.methods))
    yield f"The outcomes were modelled by {models} (Banerjee 2016)."
    yield from describe_engines(dict(zip(fits["method"], fits["engine"], strict=True)))
    if used := dict.fromkeys(name for method in options.methods for name in method.covariates_among(covariates)):
        yield f"The covariates were {prose_list(used, 99)}."
    for method in (method for method in options.methods if method.method == "gmcar"):
        order = method.order or outcomes
        given = prose_list(f"{name} given {prose_list(order[at + 1 :])}" for at, name in enumerate(order[:-1]))
        yield f"The model {method.key} was of {given} (Jin, Carlin and Banerjee 2005)."
    yield from (_priors(method, covariates) for method in options.methods)


def section(options: Joint, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the tables of joint/ by name."""
    names = entry_headings(options.methods)
    comparison = tables["comparison"]
    quantity = Quantity.of(tables["estimates"])
    introduction = (
        "Outcomes with shared causes have similar maps. A joint model learns how similar, and lets a rare outcome "
        "borrow from a common one. Its map of the rare outcome is then partly a map of the common one."
    )
    captions = {key: text.format(noun=quantity.noun) for key, text in _VALUE_CAPTIONS.items() if not quantity.is_risk}
    section = Section("Several outcomes at once", introduction, CAPTIONS | captions, uses=("neighbours", "expected"))
    lead = lead_model(comparison, options)
    section.main_figures = (f"risk_{lead}", "exceedance", "correlations")
    outcomes = tables["estimates"]["outcome"].unique().tolist()
    for outcome, results in by_outcome(tables, "estimates"):
        has_lead = lead in set(results["fit"]["method"])
        quoted = {name: table[table["method"] == lead] for name, table in results.items()} if has_lead else results
        section.findings += rate_findings(outcome, quoted, names, options.exceed, options.nonspatial)
        section.views += risk_views(results, names, lead, options.exceed)
        section.warnings += fit_warnings(results["fit"], names)
    section.findings += overall_findings(tables, options)
    rows = [
        {"Method": names[row.method], "WAIC": format_fixed(row.waic, 1)}
        | {"Behind the best": format_fixed(row.delta_waic, 1), "Its standard error": format_fixed(row.delta_se, 1)}
        | {"DIC": format_fixed(row.dic, 1)}
        for row in comparison[comparison["outcome"] == ALL_OUTCOMES].itertuples()
    ]
    if len(rows) > 1:
        section.listings.append(Listing("The models, over all outcomes", "Lower is better.", rows))
    section.diagnostics.append(fit_listing("Joint fits", tables["fit"], names))
    parameters = tables["parameters"].fillna({"outcome": ""})
    section.diagnostics.append(
        parameter_listing("Parameters of the joint models", parameters, tables["fit"], names, quantity)
    )
    section.methods += _methods(options, tables["fit"], study.options.counts.covariates, outcomes)
    if study.options.counts.strata and quantity.wording.standardised_note:
        section.methods.append(f"{quantity.wording.standardised_note} The raw maps are not standardised.")
    return section
