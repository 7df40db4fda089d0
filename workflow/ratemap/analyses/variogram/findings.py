"""The report's section on `variogram`. It holds no point's row or location."""

from collections.abc import Iterator

import pandas as pd

from ratemap.analyses.variogram.methods.fit import VERDICTS
from ratemap.analyses.variogram.options import Variogram
from ratemap.errors import pluralise
from ratemap.io.individual_sources import PointsSource
from ratemap.report.formatting import format_fixed, format_number, format_percent, prose_list
from ratemap.report.parts import Finding, Listing, Section, StudyResults, Tables, claims_made

CAPTIONS = {
    "maps": "The residuals, their regional trend, and what is left.",
    "polished": "How unlike two points are, by their distance. The range is where the curve levels off.",
    "regions": "The same in each region by itself, with no polish.",
    "sweep": "The range after other polishes. Trust a range that stays level as the radius grows.",
}
_ADVICE = {
    "few": "Raise cutoff_km, or use fewer bins.",
    "flat": "Points near each other are no more alike than points far apart, as far as these data can tell.",
    "short": "Lower cutoff_km, or use more bins.",
    "no_sill": "A trend is left, or the range is longer than the cutoff. Raise cutoff_km.",
}


def _range_finding(outcome: str, fit: pd.Series) -> Finding:
    """Return the finding on the corrected range in one row of parameters.csv, or on why there is no range."""
    if fit["verdict"] != "found":
        lead = f"No range of influence was found: {VERDICTS[fit['verdict']]}."
        correlated = fit["verdict"] in ("short", "no_sill")
        return Finding(outcome, lead, _ADVICE.get(fit["verdict"], ""), claims=claims_made(points_correlated=correlated))
    columns = ("range_corrected", "corrected_lower", "corrected_upper")
    estimate, lower, upper = (format_number(fit[name], 2) for name in columns)
    lead = f"Points stop being correlated at about {estimate} km."
    text = f"The curve levels off at {format_number(fit['range_km'], 2)} km."
    if lower or upper:
        limits = f"from {lower or 'near 0'} to {upper + ' km' if upper else 'an unknown length'}"
        text += " Simulation on these points allows for what taking out a trend does to that, "
        text += f"and gives a 95% interval {limits}."
    proportion = format_percent(fit["partial_sill"] / (fit["partial_sill"] + fit["nugget"]))
    text += f" Nearness accounts for {proportion} of the variation that is left after the covariates and the trend."
    lead = lead if estimate else "Nearby points are correlated, but how far is not established."
    return Finding(outcome, lead, text, claims=claims_made(points_correlated=True, range_interval=lower or upper))


def findings(outcome: str, fits: pd.DataFrame, sweep: pd.DataFrame) -> Iterator[Finding]:
    """Yield the findings on the range with the trend removed, and with it left in.

    `fits` and `sweep` are one estimator's rows of parameters.csv and sweep.csv. The whole map's last row is quoted,
    which is that of the Pearson residuals if there are any, and otherwise that of the polished ones.
    """
    before, *_, after = (row for _, row in fits[fits["region"] == "all"].iterrows())
    yield _range_finding(outcome, after)
    levelling = f"the curve levels off at {format_number(before['range_km'], 2)} km"
    lead = levelling if before["verdict"] == "found" else VERDICTS[before["verdict"]]
    swept_ranges = sweep["range_km"].dropna()
    text = "A trend lengthens that distance, and polishing shortens it."
    if len(swept_ranges) > 1:
        span = f"{format_number(swept_ranges.min(), 2)} to {format_number(swept_ranges.max(), 2)} km"
        text = f"Polished in various ways, it levels off at {span}. {text}"
    yield Finding(outcome, f"With the regional trend left in, {lead}.", text, claims=claims_made())


def _range_listing(fits: pd.DataFrame, estimator: str) -> Listing:
    """Return the regions' unpolished ranges beside the whole map's, as in Table 2 of Ersbøll and Ersbøll (2010)."""
    fits = pd.concat([fits.query("region != 'all' and values == 'residual'"), fits.query("region == 'all'")])
    rows = [
        {
            "Region": "All regions" if row.region == "all" else row.region,
            "Trend": {"residual": "Left in", "polished": "Polished", "pearson": "Smooth prevalence"}[row.values],
            "Points": format_fixed(row.points),
            "Range (km)": format_number(row.range_km) or f"None: {VERDICTS[row.verdict]}",
            "S.E., least squares": format_number(row.range_se, 2),
            "S.E., resampled": format_number(row.range_se_resampled, 2),
        }
        for row in fits.itertuples()
    ]
    note = (
        f"Where each curve levels off, by the {estimator} estimator, with no allowance for a trend or its removal. "
        "Use the resampled standard error: the other is far too small."
    )
    return Listing("The range of influence", note, rows)


def _method_sentences(source: PointsSource, options: Variogram) -> Iterator[str]:
    """Yield the sentences on the regression, polish and variogram fit for the methods section of a paper."""
    covariates = list(source.covariates)
    if source.density_km:
        covariates.append(f"the density of points within {source.density_km:g} km")
    kind = "deviance residuals of a logistic" if source.status else "residuals of a linear"
    yield f"We took the {kind} regression on {prose_list(covariates, 99) or 'a constant'}."
    polish = options.polish
    power = "" if polish.power == 1 else f" to the power {polish.power:g}"
    passes = f", in {polish.passes} passes" if polish.passes > 1 else ""
    weights = "pairs over squared distance" if options.model.weights == "distance" else "pairs"
    yield (
        f"Regional polish (Ersbøll and Ersbøll 2010) subtracted the median within {polish.radius_km:g} km, weighted by "
        f"1/(1 + distance){power}{passes}."
    )
    estimator = f"{options.estimator} variogram{' (Cressie and Hawkins 1980)' if options.estimator == 'robust' else ''}"
    yield (
        f"The {options.model.shape} model was fitted to the {estimator} in {options.bins} bins up to "
        f"{options.cutoff_km:g} km, by least squares weighted by {weights}. Standard errors came "
        f"from {options.resamples:,} resamples of spatial blocks."
    )
    if source.status and options.trend_km:
        yield (
            "The quoted range is that of the Pearson residuals from a logistic regression that also had a spline "
            f"surface, with knots at least {options.trend_km:g} km apart."
        )
    if not source.status or options.trend_km:
        yield "Its bias and limits came from Gaussian fields of known ranges, simulated at the same points."


def section(options: Variogram, tables: Tables, study: StudyResults) -> Section:
    """Return the report's section, from the result tables by name."""
    source = study.options.points
    fits, sweep = (tables[name][tables[name]["estimator"] == options.estimator] for name in ("parameters", "sweep"))
    introduction = (
        "The range of influence is the distance at which points stop resembling each other. A regional trend can hide "
        "it, so the trend is taken out first."
    )
    section = Section("Range of influence", introduction, CAPTIONS)
    section.size = pluralise(fits["points"].max(), "point")
    section.findings += findings(str(source.status or source.value), fits, sweep)
    quoted = fits.query("region == 'all'")[-1:].query("verdict == 'found'")
    section.warnings += [f"Range of influence: {warning}" for warning in quoted["warning"].dropna()]
    section.listings.append(_range_listing(fits, options.estimator))
    section.methods += _method_sentences(source, options)
    return section
