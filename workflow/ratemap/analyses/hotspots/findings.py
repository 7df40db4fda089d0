"""Write the report's section on `hotspots`."""

from collections.abc import Iterator

import pandas as pd

from ratemap.analyses.hotspots import figures
from ratemap.analyses.hotspots.methods.blind_spots import POWER
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity
from ratemap.report import layers
from ratemap.report.formatting import area_names, format_fixed, format_percent, prose_list
from ratemap.report.layers import Layer, Layers
from ratemap.report.methods_text import describe_models, name_methods
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, View, by_outcome, claims_made
from ratemap.report.risk_findings import HIGH_AREAS_QUESTION, describe_highest, describe_threshold, format_estimate
from ratemap.report.risk_tables import data_layers, estimate_layers

CAPTIONS = {
    "classes": "The listed areas. In a white area a notable excess is ruled out; in a grey one it is not.",
    "blind": "Blind spots: how high an area would have to be, to stand a good chance of being "
    "listed. In the darkest, even a large excess could go unseen.",
    "errors": "The lists' error on simulated maps of these areas, with 95% limits. The dashed line is the promise.",
}
_MAX_NAMED = 10


def _percentage(value: float) -> str:
    """Format a proportion as a percentage with up to three significant digits."""
    return f"{100 * value:.3g}%"


def _listed_finding(outcome: str, areas: pd.DataFrame, options: Hotspots) -> Finding:
    """Return the finding that names the areas listed as high or low."""
    quantity = Quantity.of(areas)
    high, low = (quantity.displayed(areas)[areas["class"] == name] for name in ("high", "low"))
    level = f"a {quantity.noun} above {describe_threshold(options.exceed, quantity)}"
    text = (
        f"On simulated maps of these same areas, at most {_percentage(options.false_share)} of a list made in this way "
        "was wrong, on average."
    )
    if len(low):
        names = prose_list(low.sort_values("risk")["label"], 5)
        text += f" The same test lists {pluralise(len(low), 'area')} as low: {names}."
    claims = claims_made(hot_spots=len(high), cold_spots=len(low))
    if not len(high):
        return Finding(outcome, f"No area can be named as having {level}.", text, claims=claims)
    if (high.nlargest(_MAX_NAMED, "risk")["lower"] < options.exceed * quantity.average).any():
        threshold = quantity.threshold_text(options.exceed)
        text += f" The test is one-sided, so a listed area's interval may reach below {threshold}."
    if len(high) > _MAX_NAMED:
        text += f" The {_MAX_NAMED} highest are:"
    else:
        text += " The high one is:" if len(high) == 1 else " The high ones are:"
    lead = f"{len(high):,} of {areas['p_exceed'].count():,} areas can be named as having {level}."
    return Finding(outcome, lead, text, describe_highest(high, quantity, _MAX_NAMED), claims=claims)


def _blind_spot_finding(outcome: str, areas: pd.DataFrame, options: Hotspots) -> Finding:
    """Return the finding on the unlisted areas in which a notable excess is, or is not, ruled out."""
    is_uncertain = (areas["class"] == "uncertain") & (areas["status"] != "unpopulated")
    notable = figures.notable_words(areas, options)
    if not is_uncertain.any():
        others = "every unlisted area" if areas["class"].isin(["high", "low"]).any() else "every area"
        lead = f"In {others}, {notable} is ruled out."
        return Finding(outcome, lead, "That goes by 95% limits.", claims=claims_made(ruled_out=True))
    lead = f"{pluralise(is_uncertain.sum(), 'unlisted area')} could still have {notable}, or more."
    needed = figures.detection_limits(areas)[is_uncertain].dropna()
    sentences = []
    if len(needed) and (median := needed.quantile(0.5, "lower")) < float("inf"):
        where = "That area" if len(needed) == 1 else "A typical one"
        risk = format_estimate(median, Quantity.of(areas))
        sentences.append(f"{where} would need {risk} to be listed {POWER:.0%} of the time.")
    elif len(needed):
        sentences.append("In a typical one, no likely result would have been listed.")
    if without_data := is_uncertain.sum() - len(needed):
        sentences.append(f"{pluralise(without_data, 'has', 'have')} no data to go by.")
    if ruled_out := int((areas["class"] == "not_high").sum()):
        sentences.append(f"In {pluralise(ruled_out, 'other')}, 95% limits rule out {notable}.")
    return Finding(outcome, lead, " ".join(sentences), claims=claims_made(ruled_out=ruled_out))


def findings(outcome: str, areas: pd.DataFrame, options: Hotspots) -> list[Finding]:
    """Return the findings for one outcome's rows of areas.csv: the listed areas, and the blind spots."""
    areas = areas.assign(label=area_names(areas))
    if areas["converged"].all():
        statements = [_listed_finding(outcome, areas, options)]
        if (~areas["class"].isin(["high", "low"]) & (areas["status"] != "unpopulated")).any():
            statements.append(_blind_spot_finding(outcome, areas, options))
    else:
        statements = [Finding.failure(outcome, "The model did not converge, so no area is listed.")]
    return [finding._replace(question=HIGH_AREAS_QUESTION, tested=True) for finding in statements]


def _warnings(outcome: str, errors: pd.DataFrame) -> Iterator[str]:
    """Yield warnings of fits that did not converge, and of lists for which no threshold controls the FDR."""
    first = errors.iloc[0]
    if pd.notna(first["warning"]):
        yield f"{outcome}, hot spots: {first['warning']}"
    if first["not_converged"]:
        yield f"{outcome}, hot spots: {pluralise(first['not_converged'], 'simulated fit')} did not converge."
    for direction in errors.loc[errors["threshold"].isna(), "direction"].unique():
        yield (
            f"{outcome}: on simulated maps the method listed areas as {direction} wrongly at every threshold, so none "
            "can be listed. Try another `method`, such as `iid`, or a larger `false_share`."
        )


def _layers(areas: pd.DataFrame, options: Hotspots) -> Layers:
    """Return the columns of the report's interactive map and table, each with its values by area."""
    fdr = _percentage(options.false_share)
    help = f"On average at most {fdr} of the high areas, or of the low, are wrongly listed."
    legend = figures.class_legend(areas, options)
    remark = "Its class, by a one-sided test: {}."
    columns = {"class": layers.class_layer("Hot spots", help, legend, areas["class"], remark)}
    columns |= data_layers(areas) | estimate_layers(areas, areas)
    columns["cases_needed"] = Layer("Cases needed to be listed", "count"), areas["cases_needed"]
    quantity = Quantity.of(areas)
    level = "{} times the expected rate" if quantity.is_risk else quantity.with_unit("{}")
    remark = f"To be listed as high {POWER:.0%} of the time, it would need {level}."
    layer = Layer("Detectable", optional=True, digits=quantity.digits, remark=remark)
    columns["detectable"] = layer, figures.detection_limits(areas)
    classes, styles = figures.blind_spots(areas, options.exceed)
    columns["detectable_risk"] = layers.class_layer("Blind spots", f"{figures.blind_label(quantity)}.", styles, classes)
    return columns


def _error_listing(errors: pd.DataFrame) -> Listing:
    """Return the report's table of each list's threshold, simulated FDR and true discoveries in each scenario."""
    rows = [
        {"Outcome": row.outcome, "List": row.direction.capitalize()}
        | {"Simulated truth": figures.SCENARIO_LABELS[row.truth]}
        | {"Threshold": "" if pd.isna(row.threshold) else f"{row.threshold:.6g}"}
        | {"Wrongly listed": format_percent(row.false_share), "Its standard error": format_percent(row.se)}
        | {"True areas found": format_fixed(row.found, 1), "Maps": f"{row.maps:,}"}
        for row in errors.itertuples()
    ]
    return Listing("The lists' error", "All from simulated data, at the probability that an area must reach.", rows)


def _methods(options: Hotspots, areas: pd.DataFrame, study: StudyResults) -> Iterator[str]:
    """Yield the sentences for the methods section of a paper."""
    covariates = study.options.by_area.covariates
    ratio = "relative risk" if Quantity.of(areas).is_risk else "ratio to the whole study"
    is_new = not study.options.rates or options.method not in study.options.rates.methods
    yield (
        f"Areas were listed as high by their probability of a {ratio} above {options.exceed:g}, and as low by "
        f"that of one below {1 / options.exceed:.3g}, under {name_methods([options.method], covariates)}."
    )
    yield from describe_models([options.method] if is_new else [], covariates)
    yield (
        "Each list's threshold was the lowest at which the upper 95% limit of its false discovery rate was at most "
        f"{_percentage(options.false_share)}, on up to {options.replicates:,} simulated maps for each of five kinds of "
        "truth: constant, independent, correlated, one cluster and lone spikes, the last two at several strengths."
    )
    if study.options.counts and (areas["status"] == "suppressed").any():
        yield "The simulated counts were hidden by the same rule as the real ones."


def section(options: Hotspots, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, given the tables of hotspots/ by name."""
    introduction = (
        "Among many areas, some look high by chance. To know how many, we simulated maps of these same areas whose "
        "true rates were known, and made the test strict enough to keep wrong names rare on all of them. An area "
        "that is not listed need not be safe: with few people, even a large excess can go unseen."
    )
    section = Section("Hot spots and blind spots", introduction, CAPTIONS, uses=("neighbours", "expected"))
    for outcome, rows in by_outcome(tables, "areas"):
        section.warnings += _warnings(outcome, rows["errors"])
        section.findings += findings(outcome, rows["areas"], options)
        warning = rows["errors"]["warning"].fillna("").iloc[0]
        section.views.append(View(outcome, options.method, _layers(rows["areas"], options), warning))
    section.diagnostics.append(_error_listing(tables["errors"]))
    section.methods += _methods(options, tables["areas"], study)
    return section
