"""The report's section on `surface`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ratemap.analyses.surface.options import Surface, SurfaceMethod, quoted_method
from ratemap.errors import pluralise
from ratemap.families.base import Z_95
from ratemap.options import entry_headings
from ratemap.report.formatting import area_names, format_fixed, format_number, format_percent, prose_list
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, by_outcome, claims_made

CAPTIONS = {
    "surface": "The smooth surface. At each place, nearby areas count most.",
    "rate": "The smooth surface by each method. At each place, nearby areas count most.",
    "uncertainty": "The standard error of that rate. It leaves out the blur of smoothing, which flattens peaks.",
    "weekday": "The weekday effect. 0.1 means a daily rate 22% higher on weekdays than at weekends.",
    "raw": "Each area's own rate, which jumps at borders.",
    "sigma": "How much areas differ from the surface beyond chance. 0.1 is about 10%.",
    "beta": "A covariate's effect, as the areas near each place show it.",
    "counts": "The counts. Where labels would overlap, the smaller area's is left out.",
    "weights": "How far some areas' influence reaches.",
    "bandwidth": "How well each bandwidth predicts an area's count from the others.",
}
_PHRASES = {
    "poisson": "a Poisson model",
    "weekday": "a Poisson model with a weekday effect",
    "lognormal": "a Poisson-lognormal model, by adaptive Gauss-Hermite quadrature",
    "normal": "a normal model with the areas' own errors and a common further variance",
}
_WEIGHTS = {
    "ellipse": "the ellipse with each area's mean and covariance",
    "kernel": "a Gaussian kernel averaged over each area",
    "indicator": "each area alone",
}


def _extremes_finding(
    outcome: str, nodes: pd.DataFrame, fit: pd.Series, method: SurfaceMethod, names: Mapping[str, str]
) -> Finding:
    """Return the finding on the surface's highest and lowest places, its covariates and its outliers."""
    per = nodes["per"].iloc[0]
    noun = "value" if method.takes_measurements else "rate"
    values = nodes["rate"].fillna(nodes["risk"])
    unit = f" per {per:,.10g}{' a year' if fit['yearly'] else ''}" if per > 0 else " times the expected rate"
    unit = f" {fit['unit'] if pd.notna(fit['unit']) else ''}".rstrip() if method.takes_measurements else unit
    points = []
    for end, node in (("highest", values.idxmax()), ("lowest", values.idxmin())):
        lower, upper = format_number(fit[f"{end}_lower"]), format_number(fit[f"{end}_upper"])
        limits = f" Its own data allow a {noun} from {lower} to {upper}." if upper and not method.covariates else ""
        points.append(f"{end.capitalize()} in {names[nodes['id'][node]]}: {format_number(values[node])}.{limits}")
    lead = f"The smoothed {noun} runs from {format_number(values.min())} to {format_number(values.max())}{unit}."
    text = f"This is by the method \u201c{method.title}\u201d."
    if format_number(values.min()) == format_number(values.max()):
        lead = f"The smoothed {noun} is {format_number(values.min())}{unit} everywhere: no broad pattern was found."
        points = []
    else:
        text += " Smoothing flattens real peaks, and the ends of any map are partly chance, so neither end estimates "
        text += f"its area's own {noun}."
    if method.covariates:
        text += " It is the rate for average covariates, and so an extrapolation where they are far from average."
    for name in method.covariates:
        beta, low, high = map(format_number, nodes[f"beta[{name}]"].quantile([0.5, 0, 1]))
        points.append(f"For one unit of {name}, the log rate changes by about {beta} ({low} to {high} over the map).")
    if fit["resisted"]:
        text += f" {pluralise(fit['resisted'], 'area lies', 'areas lie')} too far from the others to count much"
        text += f"{': ' if fit['resisted'] == 1 else ', such as '}{names[fit['resisted_id']]}."
    return Finding(outcome, lead, text, points, claims=claims_made(surface_end=points and not method.covariates))


def _weekday_finding(outcome: str, nodes: pd.DataFrame) -> Finding:
    """Return the finding on the ratio of weekday to weekend rates, which is tested by the nodes' median z."""
    significant = abs((nodes["weekday"] / nodes["weekday_se"]).median()) > Z_95
    lowest, median, highest = (format_fixed(ratio, 2) for ratio in np.exp(2 * nodes["weekday"].quantile([0, 0.5, 1])))
    lead = f"In a typical place, a weekday has {median} times the cases of a day of the weekend."
    text = f"Over the map, the estimate of that ratio runs from {lowest} to {highest}. "
    text += "The surface is the geometric mean of the two daily rates, so it differs from cases over people."
    lead = lead if significant else "In a typical place, weekdays and weekends do not clearly differ."
    return Finding(outcome, lead, text, claims=claims_made(weekday_effect=significant))


def findings(outcome: str, tables: Tables, options: Surface, names: Mapping[str, str]) -> Iterator[Finding]:
    """Yield the findings from one outcome's rows of `grid` and `fit`. `names` maps an area's id to its name."""
    grid = tables["grid"][tables["grid"]["converged"]]
    method = quoted_method(options.methods, grid["method"].unique())
    if not method:
        return
    nodes = grid[grid["method"] == method.key]
    fit = tables["fit"].set_index("method").loc[method.key]
    yield _extremes_finding(outcome, nodes, fit, method, names)
    if nodes["weekday"].notna().any():
        yield _weekday_finding(outcome, nodes)
    # Smoothing uses up some of the degrees of freedom, so the test takes only half as many.
    df = fit["areas_used"] / 2
    if (sigma := nodes["sigma"].median()) >= 0.01 and chdtrc(df, df * fit["dispersion"]) <= 0.05:
        lead = f"Beyond chance, areas differ from the surface by about {format_percent(sigma)}."
        text = "That stands for causes that the model does not have."
        yield Finding(outcome, lead, text, claims=claims_made(scatter_beyond_chance=True))


def _method_sentences(options: Surface, fit: pd.DataFrame) -> Iterator[str]:
    """Yield the sentences on the surfaces' models, weights and bandwidths for the methods section of a paper."""
    models = prose_list(dict.fromkeys(_PHRASES[method.method] for method in options.methods))
    yield (
        f"Surfaces were fitted on a {options.grid} by {options.grid} grid by locally weighted likelihood (Brillinger "
        f"1989), under {models}, with sandwich standard errors."
    )
    for method in options.methods:
        if method.covariates:
            yield f"The local mean of {method.key} had the covariates {prose_list(method.covariates, 99)}."
        if method.resistant:
            yield f"In {method.key}, an area lost its weight between 2.5 and 5 robust sds from the others' surface."
    for (kind, chosen), rows in fit.groupby(["weights", "chosen"], sort=False):
        bandwidths = prose_list(map(format_number, rows["bandwidth_km"].dropna().unique()))
        choice = " chosen by leave-one-out cross-validation" if chosen else ""
        detail = f", with a bandwidth of {bandwidths} km{choice}" if bandwidths else ""
        yield f"Weights came from {_WEIGHTS[str(kind)]}{detail}."


def section(options: Surface, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the result tables by name."""
    introduction = (
        "A rate does not jump at a border. These maps give a rate for every place, from the areas around it. They show "
        "broad patterns: a small area's own high rate is smoothed away."
    )
    section = Section("Smooth surfaces", introduction, CAPTIONS)
    if not study.options.by_area:
        lead = "The study has no counts, so only the areas' weights are drawn."
        section.findings.append(Finding("Weights", lead, claims=claims_made()))
        return section
    fit = tables["fit"]
    areas = study.tables["geometry/areas"]
    titles = entry_headings(options.methods)
    names = dict(zip(areas["id"], area_names(areas), strict=True))
    for outcome, results in by_outcome(tables, "grid"):
        section.findings += findings(outcome, results, options, names)
    section.warnings += [
        f"{outcome}, surface by {prose_list(titles[key] for key in rows['method'])}: {warning}"
        for (outcome, warning), rows in fit.groupby(["outcome", "warning"], sort=False)
    ]
    rows = [
        {"Outcome": row.outcome, "Method": titles[row.method], "Weights": row.weights}
        | {"Bandwidth (km)": format_number(row.bandwidth_km), "Nodes": format_fixed(row.nodes)}
        | {"Not converged": format_fixed(row.not_converged), "Areas at a node": format_number(row.areas, 2)}
        for row in fit.itertuples()
    ]
    section.diagnostics.append(Listing("Surfaces", "The areas at a node are the median effective number.", rows))
    section.methods += _method_sentences(options, fit)
    return section
