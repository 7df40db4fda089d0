"""Write the report's section on the audit."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from ratemap.analyses.audit.figures.maps import VERDICTS
from ratemap.analyses.audit.options import Audit
from ratemap.errors import pluralise
from ratemap.families.registry import family_class
from ratemap.figures.quantity import Quantity
from ratemap.report import layers
from ratemap.report.formatting import format_number, format_percent, format_span, prose_list
from ratemap.report.methods_text import describe_models, name_methods
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, View, claims_made
from ratemap.smoothers.registry import method_headings

CAPTIONS = {
    "fig12": "Fairness and accuracy on simulated maps. The hit rate is the share of highlighted areas that truly are "
    "among the highest.",
    "fig3": "How often each area is highlighted on simulated maps where no area is special.",
    "hotspots": "The observed map's highest areas, before and after calibration. Some are highest on any map.",
    "fig6": "How often each area is highlighted, against its size. A fair method would stay in the grey band.",
    "fig4": "How often each area is highlighted, against its size, for unweighted headbanging.",
    "fig5": "How often each area is highlighted, against its size, for weighted headbanging.",
    "fig11": "Highlighting against size after calibration, on simulated maps that did not fit it.",
    "fig10": "Highlighting against how widely the area's estimate swings between simulated maps.",
    "fig1": "How much data each area has.",
    "fig2": "How many lines of three areas headbanging can use at each area. Those on the border have fewer.",
    "fig7": "Highlighting against that number, for unweighted headbanging.",
    "fig8": "Highlighting against that number, for weighted headbanging.",
    "fig9": "Highlighting against an area's weight among its neighbours.",
}
_percent_span = partial(format_span, write=format_percent)
_SIMULATED = "Simulated data"
_CAVEAT = "Calibration is not a significance test: some areas are always highlighted, even if no rate is raised."
# With fewer highlights than this for each area, chance alone makes some look several times as favoured as others.
_MIN_HIGHLIGHTS = 50
# With that many, chance seldom gives this ratio of the most to the least often highlighted area.
_MAX_FAIR_RATIO = 5


def fairness_finding(outcome: str, summary: pd.DataFrame, headings: Mapping[str, str]) -> Finding:
    """Return the finding on which methods favour some areas, from one outcome's and pattern's rows of summary.csv."""
    first = summary.iloc[0]
    text = (
        f"On {first['replicates']:,} simulated maps where no area is special, a fair method would put each area in its "
        f"top {first['places']:,} about {format_percent(first['p_fair'])} of the time. From the least to the most "
        "favoured area, the methods gave:"
    )
    points = [
        f"{headings[row.method]}: {_percent_span(row.p_min, row.p_max)}; after calibration, "
        f"{_percent_span(row.p_min_calibrated, row.p_max_calibrated)}."
        for row in summary.itertuples()
    ]
    unfair = int(summary["unfair"].sum())
    verb = "favours some areas by itself" if unfair == 1 else "favour some areas by themselves"
    lead = f"{unfair} of {len(summary)} methods {verb}." if len(summary) > 1 else f"The method {verb}."
    lead = lead if unfair else "No method was seen to favour any area."
    return Finding(outcome, lead, text, points, claims=claims_made(unfair_method=unfair))


def _highlight_layer(title: str, help: str, fair: float) -> layers.Layer:
    """Return a map layer of highlight probabilities, whose classes diverge at the fair one."""
    breaks = layers.round_limits([fair * factor for factor in (0.5, 0.75, 1.33, 2)])
    labels = layers.class_labels([f"{100 * limit:.2g}%" if limit < 1 else "100%" for limit in breaks])
    help += f" A fair method gives {format_percent(fair)} everywhere."
    return layers.Layer(title, "percent", help, layers.FIVE_COLOURS, labels, breaks)


def _layers(areas: pd.DataFrame, hotspots: pd.DataFrame | None, fair: float, show_risks: bool) -> layers.Layers:
    """Return one method's columns of the report's interactive map and table, each with its values by area."""
    columns = {}
    observed = hotspots is not None
    if hotspots is None:
        columns["size"] = layers.Layer("Size", "count"), areas.drop_duplicates("id")["size"]
    else:
        if show_risks:
            columns["risk"] = layers.risk_layer(layers.risk_breaks(hotspots["risk"])), hotspots["risk"]
        help = "The method's highest areas, before and after allowing for how often it highlights each by itself."
        layer, verdicts = layers.class_layer("Top ranks", f"{help} {_CAVEAT}", VERDICTS, hotspots["verdict"])
        columns["verdict"] = layer._replace(optional=True), verdicts
    for position, (pattern, rows) in enumerate(areas.groupby("truth", sort=False)):
        help = f"How often the area is highlighted on simulated maps ({pattern} truth) where no area is special"
        plain = _highlight_layer(f"Highlighted by chance ({pattern})", f"{help}.", fair)
        calibrated = _highlight_layer(f"By chance, calibrated ({pattern})", f"{help}, after calibration.", fair)
        columns[f"p_highlight_{pattern}"] = plain._replace(optional=bool(position) and observed), rows["p_highlight"]
        columns[f"p_calibrated_{pattern}"] = calibrated._replace(optional=observed), rows["p_calibrated"]
    return columns


def _score_listing(summary: pd.DataFrame, headings: Mapping[str, str]) -> Listing:
    """Return the report's table of each method's range of highlight probabilities, hit rates and RMSE."""
    rows = [
        {
            "Outcome": "" if row.outcome == _SIMULATED else row.outcome,
            "Truth": row.truth,
            "Method": headings[row.method],
            "Highlighted": _percent_span(row.p_min, row.p_max),
            "After calibration": _percent_span(row.p_min_calibrated, row.p_max_calibrated),
            "Hit rate": format_percent(row.hit_rate),
            "Calibrated hit rate": format_percent(row.hit_rate_calibrated),
            "RMSE": format_number(row.rmse),
        }
        for row in summary.itertuples()
    ]
    note = "All from simulated data. A narrower range is fairer; a higher hit rate and a lower RMSE are more accurate."
    return Listing("Fairness and accuracy", note, rows)


def _scenario_listing(summary: pd.DataFrame) -> Listing:
    """Return the report's table of the simulation's settings for each outcome and spatial pattern."""
    settings = [
        {
            "Outcome": "" if outcome == _SIMULATED else outcome,
            "Truth": pattern,
            "Truth's sd": format_number(rows["tau"].iloc[0]),
            "Range (km)": format_number(rows["range_km"].iloc[0]),
            "Areas ranked": f"{rows['areas'].iloc[0]:,}",
            "Suppression simulated": "Yes" if rows["suppressed_to"].notna().any() else "",
            "Fits not converged": f"{rows.drop_duplicates('method')['not_converged'].sum():,}",
        }
        for (outcome, pattern), rows in summary.groupby(["outcome", "truth"], sort=False)
    ]
    return Listing("What the audit simulated", "", settings)


def _methods(study: StudyResults, audit: Audit, summary: pd.DataFrame) -> Iterator[str]:
    """Yield the sentences for the methods section of a paper."""
    covariates = study.options.by_area.covariates if audit.uses_counts else []
    wording = family_class(str(audit.data)).wording
    patterns = f"{prose_list(audit.truths)} true {wording.effects}"
    settings = [
        f"sd {format_number(rows['tau'].max(), 2)}"
        + (f", range {format_number(rows['range_km'].max(), 2)} km" if rows["range_km"].notna().any() else "")
        + (f" for {outcome}" if summary["outcome"].nunique() > 1 else "")
        for outcome, rows in summary[summary["tau"].notna()].groupby("outcome", sort=False)
    ]
    yield (
        f"To find artefacts of mapping (Gelman, Price and Lin 2000), we simulated {audit.replicates:,} maps of "
        f"{wording.simulated} {'for each of' if len(audit.truths) > 1 else 'with'} {patterns}"
        + (f" ({'; '.join(settings)})." if settings else ".")
    )
    mapped = study.options.rates.methods if study.options.rates else []
    new = [method for method in audit.methods if method not in mapped]
    names = name_methods(audit.methods, covariates) if new else prose_list((method.key for method in audit.methods), 99)
    yield f"Each map was refitted in full by {names}."
    yield f"We recorded each method's highest {format_percent(audit.top)} of areas, sharing ties."
    yield from describe_models(new, covariates)
    yield (
        f"On a separate {audit.replicates:,} maps, each area's estimate was standardised and given an offset "
        "fitted to equalise how often the areas were highlighted."
    )
    if audit.uses_counts:
        yield f"The ranking so calibrated under the {audit.truths[0]} truth was applied to the observed data."


def _warnings(outcome: str, summary: pd.DataFrame, headings: Mapping[str, str]) -> Iterator[str]:
    """Yield warnings of too few replicates, a calibration that failed, and fits that did not converge."""
    first = summary.iloc[0]
    if not first["tau_converged"]:
        yield f"{outcome}: NOT CONVERGED: the fit that sets the sd of the audit's simulated maps. Give `tau`."
    if first["p_fair"] * first["replicates"] < _MIN_HIGHLIGHTS:
        yield f"{outcome}: the audit's {first['replicates']:,} simulated maps are too few to trust. Raise `replicates`."
    else:
        for row in summary[summary["p_max_calibrated"] > _MAX_FAIR_RATIO * summary["p_min_calibrated"]].itertuples():
            span = _percent_span(row.p_min_calibrated, row.p_max_calibrated)
            yield (
                f"{outcome}, {headings[row.method]}: calibration could not even out the highlights ({span}), as when "
                "areas seldom have a count to show."
            )
    for row in summary[summary["not_converged"] > 0].itertuples():
        yield f"{outcome}, {headings[row.method]}: {pluralise(row.not_converged, 'simulated fit')} did not converge."


def section(audit: Audit, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, given the tables of audit/ by name."""
    areas, summary = (tables[name].fillna({"outcome": _SIMULATED}) for name in ("areas", "summary"))
    hotspots = tables.get("hotspots")
    headings = method_headings(audit.methods)
    introduction = (
        "Every mapping method highlights some areas more readily than others, because of their size or their place on "
        "the map. The audit measures that on simulated maps of these same areas. Calibration then ranks each area "
        "against its own simulated estimates, so that all are equally exposed to false alarms."
    )
    section = Section("Which areas does each method favour?", f"{introduction} {_CAVEAT}", CAPTIONS)
    section.uses = ("neighbours", "expected") if audit.uses_counts else ("neighbours",)
    section.main_figures = () if audit.uses_counts else ("fig3",)
    show_risks = Quantity(family_class(str(audit.data)).wording.data).is_risk
    for outcome, outcome_summary in summary[summary["truth"] == audit.truths[0]].groupby("outcome", sort=False):
        observed = None if hotspots is None else hotspots[hotspots["outcome"] == outcome]
        section.warnings += _warnings(outcome, outcome_summary, headings)
        section.findings.append(fairness_finding(outcome, outcome_summary, headings))
        for method in audit.methods:
            rows = areas[(areas["outcome"] == outcome) & (areas["method"] == method.key)]
            rankings = None if observed is None else observed[observed["method"] == method.key]
            warning = "" if rankings is None or rankings["converged"].all() else "NOT CONVERGED on the observed counts."
            columns = _layers(rows, rankings, outcome_summary["p_fair"].iloc[0], show_risks)
            section.add_view(View(outcome, method, columns, warning), f"{outcome}, {headings[method.key]}")
    section.listings.append(_score_listing(summary, headings))
    section.diagnostics.append(_scenario_listing(summary))
    section.methods += _methods(study, audit, summary)
    return section
