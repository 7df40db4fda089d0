"""The report's section on `scan`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ratemap.analyses.scan.figures import MEMBERSHIP_BREAKS, MEMBERSHIP_COLOURS
from ratemap.analyses.scan.methods.significance import SIGNIFICANCE_LEVEL, significant_clusters
from ratemap.analyses.scan.options import Scan
from ratemap.errors import pluralise
from ratemap.families.conditional import GIVEN_TOTALS
from ratemap.families.registry import family_class
from ratemap.io.results import select_outcome
from ratemap.report import layers
from ratemap.report.formatting import area_names, format_number, prose_list
from ratemap.report.parts import Finding, Listing, Outline, Section, StudyResults, Tables, View, claims_made
from ratemap.report.risk_tables import data_layers

CAPTIONS = {
    "clusters": "The clusters, numbered from the likeliest. Their edges are uncertain: the darker an area, the more "
    "often it stays in a cluster when the counts are resampled."
}
_MAX_DESCRIBED = 5
_DIRECTIONS = {"high": "high", "low": "low", "both": "high or low"}


def _p_text(value: float) -> str:
    """Format a p-value to two significant digits (three near 0.05), as 'under 0.0001' if tiny, or as '' if NaN."""
    if pd.isna(value):
        return ""
    return "under 0.0001" if value < 1e-4 else format_number(value, 3 if 0.045 < value < 0.055 else 2)


def _p_clause(value: float) -> str:
    """Return a p-value as a clause, such as 'p = 0.012' or 'p under 0.0001'."""
    return f"p {_p_text(value)}" if value < 1e-4 else f"p = {_p_text(value)}"


def _period_text(cluster: Any) -> str:
    """Return the periods of a row of clusters.csv in words, or an empty string for a purely spatial scan."""
    if pd.isna(cluster.first):
        return ""
    span = f"{cluster.first} to {cluster.last} ({cluster.periods} periods)"
    return cluster.first if cluster.first == cluster.last else span


def _cases_text(cluster: Any) -> str:
    """Return a cluster's cases in words. With suppressed cells they are an estimate."""
    return f"about {cluster.cases:,.0f}" if cluster.hidden_areas else f"{round(cluster.cases, 1):,.10g}"


def _describe(cluster: Any, areas: pd.DataFrame, noun: str) -> str:
    """Return the sentence on one row of clusters.csv, naming up to three of its areas."""
    inside = areas[areas["cluster"] == cluster.cluster]
    # Those that add most to the excess, or to the shortfall, come first.
    excess = inside["cases"].fillna((inside["cases_low"] + inside["cases_high"]) / 2) - inside["expected"]
    names = inside.loc[excess.sort_values(ascending=cluster.direction == "low", kind="stable").index, "label"]
    when = _period_text(cluster)
    text = f"Cluster {cluster.cluster}, {prose_list(names, 3)}{when and ', '}{when}: "
    text += f"{_cases_text(cluster)} cases against {format_number(cluster.expected)} expected"
    if 0 < cluster.relative_risk < np.inf:
        text += f", {format_number(cluster.relative_risk)} times the {noun} elsewhere"
    text += f" ({_p_clause(cluster.p_value)}"
    if pd.notna(cluster.p_overdispersed):
        text += f"; {_p_clause(cluster.p_overdispersed)} allowing for unrelated differences"
    return text + ")."


def _unscanned_names(areas: pd.DataFrame) -> pd.Series:
    """Return the names of the areas that have an expected count but are in no window."""
    return area_names(areas)[areas["expected"].notna() & ~areas["scanned"]]


def cluster_finding(
    outcome: str, clusters: pd.DataFrame, areas: pd.DataFrame, options: Scan, noun: str, periods: int
) -> Finding:
    """Return the finding on one outcome's rows of clusters.csv and areas.csv.

    `noun` is the family's word for what is high or low, and `periods` is the number of periods that were scanned.
    """
    areas = areas.assign(label=area_names(areas))
    rates = f"{_DIRECTIONS[options.direction]} {noun}s"
    significant = significant_clusters(clusters)
    if not len(significant):
        text = f"The likeliest has {_p_clause(clusters['p_value'].iloc[0])}. " if len(clusters) else ""
        text += "A small or faint one could have been missed."
        text += " So could one in the areas that were too large to scan." if len(_unscanned_names(areas)) else ""
        return Finding(outcome, f"The scan finds no cluster of {rates} beyond chance.", text, claims=claims_made())
    lead = f"The scan finds {pluralise(len(significant), 'cluster')} of {rates} beyond chance."
    text = "A cluster is about its areas together, not each of them. It was picked for being extreme, so its "
    text += "difference from the rest is likely overstated."
    # These are the clusters that overdispersion could explain.
    explained = int((significant["p_overdispersed"] > SIGNIFICANCE_LEVEL).sum())
    robust = len(significant) - explained
    if explained:
        subject = "it" if len(significant) == 1 else f"{explained:,}" if robust else "all"
        lead = f"{lead[:-1]}, but {subject} could come from unrelated differences between areas."
        second = f"That is, {noun}s differ, but areas that differ at random could give as much."
        text = f"{second} That second test is a strict one. {text}"
    if periods > 1 and significant["periods"].max() == options.max_periods(periods) < periods:
        longest = pluralise(options.max_periods(periods), "period")
        text += f" No cluster may span over {longest}, so one that long may be a lasting difference."
    if len(significant) == options.clusters:
        text += " There may be more: the search stopped there."
    points = [_describe(cluster, areas, noun) for cluster in significant.head(_MAX_DESCRIBED).itertuples()]
    return Finding(outcome, lead, text, points, claims=claims_made(cluster=True, cluster_beyond_differences=robust))


def _layers(clusters: pd.DataFrame, areas: pd.DataFrame) -> layers.Layers:
    """Return the layers of the report's map for one outcome, by key."""
    significant = significant_clusters(clusters).set_index("cluster")["direction"]
    classes = {"high": ("High", "#ef8a62"), "low": ("Low", "#67a9cf"), "none": ("In none", "#f7f7f7")}
    kinds = areas["cluster"].map(significant).fillna("none").where(areas["scanned"])
    description = f"The clusters with a p-value up to {SIGNIFICANCE_LEVEL:g}."
    by_key = {"in_cluster": layers.class_layer("Clusters", description, classes, kinds)}
    numbers = areas["cluster"].where(areas["cluster"].isin(significant.index))
    by_key["cluster"] = layers.Layer("Cluster", "count", remark="It lies in cluster {}."), numbers
    description = "How often the area is in a significant cluster when the counts are resampled."
    layer = layers.percent_layer("Membership", description, MEMBERSHIP_COLOURS, MEMBERSHIP_BREAKS)
    if len(significant):
        by_key["membership"] = layer, areas["membership"]
    return by_key | data_layers(areas)


def _listing(clusters: pd.DataFrame) -> Listing:
    """Return the report's table of each outcome's most likely cluster and any other significant ones."""
    rows = [
        {"Outcome": row.outcome, "Cluster": str(row.cluster), "Rate": row.direction, "Areas": f"{row.areas:,}"}
        | {"When": _period_text(row), "Cases": _cases_text(row), "Expected": format_number(row.expected)}
        | {"Relative risk": format_number(row.relative_risk) if row.relative_risk < np.inf else ""}
        | {"p": _p_text(row.p_value), "p with unrelated differences": _p_text(row.p_overdispersed)}
        for row in clusters[(clusters["p_value"] <= SIGNIFICANCE_LEVEL) | (clusters["cluster"] == 1)].itertuples()
    ]
    return Listing("Clusters", f"The likeliest, and any others with a p-value up to {SIGNIFICANCE_LEVEL:g}.", rows)


def _method_sentences(options: Scan, tables: Tables, family: str) -> Iterator[str]:
    """Yield the sentences that describe the scan statistic for the methods section of a paper."""
    wording = family_class(family).wording
    shape = "circular windows"
    if options.shape == "flexible":
        shape = f"connected sets among each area's {options.nearest} nearest (Tango and Takahashi 2005)"
    yield (
        f"We scanned for clusters of {_DIRECTIONS[options.direction]} {wording.noun}s with the {wording.distribution} "
        f"scan statistic (Kulldorff 1997), over {shape} holding up to {100 * options.max_share:g}% of the expected "
        "cases."
    )
    if (periods := tables["fit"]["periods"].max()) > 1:
        yield (
            f"Windows spanned up to {options.max_periods(periods)} of the {periods} periods (Kulldorff et al. 1998)"
            + (", and ended in the last" if options.prospective else "")
            + ("; each period's expected counts were scaled to its cases." if options.scale_periods else ".")
        )
    yield (
        f"P-values came from {options.replicates:,} {GIVEN_TOTALS[family].name} replicates and, past their reach, "
        "from a Gumbel distribution (Abrams, Kleinman and Kulldorff 2010)."
    )
    if (tables["areas"]["status"] == "suppressed").any():
        yield "A suppressed cell took its mean under the null, and the replicates were suppressed by the same rule."
    if tables["fit"]["overdispersed"].any():
        yield "For overdispersed counts, a second p-value came from replicates with independent normal area effects."
    if options.bootstraps:
        yield f"Membership came from {options.bootstraps:,} bootstrap maps (Oliveira et al. 2018)."


def section(options: Scan, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the result tables by name."""
    introduction = (
        "The scan looks at every window of nearby areas, and picks the one whose cases are least like chance. Its "
        "p-value allows for that search: it is how often maps with the same rate everywhere give as striking a window."
    )
    section = Section("Clusters", introduction, CAPTIONS, uses=("expected",))
    noun = family_class(study.options.family).wording.noun
    if options.shape == "flexible":
        section.uses = ("neighbours", "expected")
    for fit in tables["fit"].itertuples():
        clusters, areas = (select_outcome(tables, fit.outcome)[name] for name in ("clusters", "areas"))
        significant = significant_clusters(clusters)
        if len(unscanned := _unscanned_names(areas)):
            section.warnings.append(
                f"{fit.outcome}: the scan says nothing of {prose_list(unscanned)}, since no window with so many "
                "expected cases is within `max_share`."
            )
        if fit.overdispersed and len(significant):
            section.warnings.append(
                f"{fit.outcome}: the counts vary {format_number(fit.dispersion, 2)} times as much as chance alone "
                "would make them, clusters included. The scan can then find clusters where neighbours have nothing in "
                "common. Its second p-value allows for that."
            )
        section.findings.append(cluster_finding(fit.outcome, clusters, areas, options, noun, fit.periods))
        section.views.append(View(fit.outcome, "Scan for clusters", _layers(clusters, areas)))
        for row in significant.itertuples():
            inside = (areas["cluster"] == row.cluster).to_numpy()
            section.outlines.append(Outline(fit.outcome, str(row.cluster), inside, row.direction == "high"))
    section.listings.append(_listing(tables["clusters"]))
    section.methods += _method_sentences(options, tables, study.options.family)
    return section
