"""The report's section on `surface`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ratemap.analyses.surface.options import Surface
from ratemap.options import entry_headings
from ratemap.report.parts import Finding, Listing, Section, StudyResults
from ratemap.report.words import area_names, fixed, number, percent, series

CAPTIONS = {
    "rate": "The smooth rate. At each place, nearby areas count most.",
    "uncertainty": "The standard error of that rate. It leaves out the blur of smoothing, which flattens peaks.",
    "weekday": "The weekday effect. 0.1 means a daily rate 22% higher on weekdays than at weekends.",
    "sigma": "How much areas differ from the surface beyond chance. 0.1 is about 10%.",
    "raw": "Each area's own rate, which jumps at borders.",
    "counts": "The counts. Where labels would overlap, the smaller area's is left out.",
    "weights": "How far some areas' influence reaches.",
    "bandwidth": "How well each bandwidth predicts an area's count from the others.",
}
_PHRASES = {
    "poisson": "a Poisson model",
    "weekday": "a Poisson model with a weekday effect",
    "lognormal": "a Poisson-lognormal model, by adaptive Gauss-Hermite quadrature",
}
_WEIGHTS = {
    "ellipse": "the ellipse with each area's mean and covariance",
    "kernel": "a Gaussian kernel averaged over each area",
    "indicator": "each area alone",
}


def _findings(
    outcome: str, nodes: pd.DataFrame, title: str, yearly: bool, names: Mapping[str, str]
) -> Iterator[Finding]:
    per = nodes["per"].iloc[0]
    value, start = ("rate", "rate_") if per > 0 else ("risk", "")
    unit = f" per {per:,.10g}{' a year' if yearly else ''}" if per > 0 else " times the expected rate"
    low, high = nodes.loc[nodes[value].idxmin()], nodes.loc[nodes[value].idxmax()]
    points = []
    for word, node in (("Highest", high), ("Lowest", low)):
        interval = f" (95% interval {number(node[start + 'lower'])} to {number(node[start + 'upper'])})"
        points.append(f"{word} in {names[node['id']]}: {number(node[value])}{interval if node[value] > 0 else ''}.")
    lead = f"The smooth rate runs from {number(low[value])} to {number(high[value])}{unit}."
    text = f"This is by the method \u201c{title}\u201d. The ends of any map are partly chance."
    yield Finding(outcome, lead, text, points)
    if nodes["weekday"].notna().any():
        text = "The rate above is the geometric mean of the two, so it differs from cases over people."
        least, usual, most = np.exp(2 * nodes["weekday"].quantile([0, 0.5, 1]))
        lead = f"In a typical place, a weekday has {fixed(usual, 2)} times the cases of a day of the weekend."
        yield Finding(outcome, lead, f"Over the map, that runs from {fixed(least, 2)} to {fixed(most, 2)}. {text}")
    if (sigma := nodes["sigma"].median()) >= 0.01:
        lead = f"Beyond chance, areas differ from the surface by about {percent(sigma)}."
        yield Finding(outcome, lead, "That stands for causes that the model does not have.")


def _methods(options: Surface, fit: pd.DataFrame) -> Iterator[str]:
    models = series(dict.fromkeys(_PHRASES[method.method] for method in options.methods))
    yield (
        f"Surfaces were fitted on a {options.grid} by {options.grid} grid by locally weighted likelihood (Brillinger "
        f"1989), under {models}, with sandwich standard errors."
    )
    for (kind, chosen), rows in fit.groupby(["weights", "chosen"], sort=False):
        widths = series(map(number, rows["bandwidth_km"].dropna().unique()))
        choice = " chosen by leave-one-out cross-validation" if chosen else ""
        how = f", with a bandwidth of {widths} km{choice}" if widths else ""
        yield f"Weights came from {_WEIGHTS[str(kind)]}{how}."


def section(options: Surface, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    introduction = (
        "A rate does not jump at a border. These maps give a rate for every place, from the areas around it. They show "
        "broad patterns: a small area's own high rate is smoothed away."
    )
    section = Section("Smooth surfaces", introduction, captions=CAPTIONS)
    if not study.options.counts:
        section.main_figures = ("weights",)
        section.findings.append(Finding("Weights", "The study has no counts, so only the areas' weights are drawn."))
        return section
    section.main_figures = ("rate", "uncertainty", "weekday", "raw")
    grid, fit, areas = tables["grid"], tables["fit"], study.tables["geometry/areas"]
    methods, titles = {method.key: method for method in options.methods}, entry_headings(options.methods)
    names = dict(zip(areas["id"], area_names(areas), strict=True))
    for outcome, nodes in grid[grid["converged"]].groupby("outcome", sort=False):
        lead = max((methods[key] for key in nodes["method"].unique()), key=lambda one: list(_PHRASES).index(one.method))
        section.findings += _findings(
            str(outcome), nodes[nodes["method"] == lead.key], titles[lead.key], bool(fit["yearly"].any()), names
        )
    section.warnings += [
        f"{outcome}, surface by {series(titles[key] for key in rows['method'])}: {warning}"
        for (outcome, warning), rows in fit.groupby(["outcome", "warning"], sort=False)
    ]
    rows = [
        {
            **{"Outcome": row.outcome, "Method": titles[row.method], "Weights": row.weights},
            **{"Bandwidth (km)": number(row.bandwidth_km), "Nodes": fixed(row.nodes)},
            **{"Not converged": fixed(row.not_converged), "Areas at a node": number(row.areas, 2)},
        }
        for row in fit.itertuples()
    ]
    section.diagnostics.append(Listing("Surfaces", "The areas at a node are the median effective number.", rows))
    section.methods += _methods(options, fit)
    return section
