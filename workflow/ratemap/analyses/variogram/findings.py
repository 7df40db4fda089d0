"""The report's section on `variogram`. It has no point's row or location."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ratemap.analyses.variogram.methods.fit import VERDICTS
from ratemap.analyses.variogram.options import Variogram
from ratemap.errors import counted
from ratemap.io.individual_sources import PointsSource
from ratemap.report.parts import Finding, Listing, Section, StudyResults
from ratemap.report.words import fixed, number, percent, series

CAPTIONS = {
    "polished": "How unlike two points are, by their distance. The range is where the curve levels off.",
    "regions": "The same in each region by itself, with no polish.",
    "maps": "The residuals, their regional trend, and what is left.",
    "sweep": "The range after other polishes. Trust a range that stays level as the radius grows.",
}
_CURES = {
    "few": "Raise cutoff_km, or use fewer bins.",
    "flat": "Points near each other are no more alike than points far apart, as far as these data can tell.",
    "short": "Lower cutoff_km, or use more bins.",
    "no_sill": "A trend is left, or the range is longer than the cutoff. Raise cutoff_km.",
}


def _findings(outcome: str, fits: pd.DataFrame, sweep: pd.DataFrame) -> Iterator[Finding]:
    before, after = (row for _, row in fits[fits["region"] == "all"].iterrows())
    if after["verdict"] == "found":
        lower, upper = number(after["range_lower"], 2), number(after["range_upper"], 2)
        text = "The data are too few to say how sure that is."
        if lower or upper:
            text = f"The 95% interval is from {lower or 'near 0'} to {upper + ' km' if upper else 'past the cutoff'}."
        share = percent(after["partial_sill"] / (after["partial_sill"] + after["nugget"]))
        text += f" Nearness accounts for {share} of the variation that is left after the covariates and the trend."
        yield Finding(outcome, f"Points stop being correlated at about {number(after['range_km'], 2)} km.", text)
    else:
        lead = f"No range of influence was found: {VERDICTS[after['verdict']]}."
        yield Finding(outcome, lead, _CURES[after["verdict"]])
    found = before["verdict"] == "found"
    lead = f"the range is {number(before['range_km'], 2)} km" if found else f"{VERDICTS[before['verdict']]}"
    others = sweep["range_km"].dropna()
    text = "A trend lengthens the range, and polishing shortens it."
    if len(others) > 1:
        text = f"Other polishes give {number(others.min(), 2)} to {number(others.max(), 2)} km. {text}"
    yield Finding(outcome, f"With the regional trend left in, {lead}.", text)


def _table(fits: pd.DataFrame, estimator: str) -> Listing:
    """The paper's Table 2."""
    rows = [
        {
            "Region": "All regions" if row.region == "all" else row.region,
            "Polished": "Yes" if row.values == "polished" else "No",
            "Points": fixed(row.points),
            "Range (km)": number(row.range_km) or f"None: {VERDICTS[row.verdict]}",
            "S.E., least squares": number(row.range_se, 2),
            "S.E., resampled": number(row.range_se_resampled, 2),
        }
        for row in pd.concat(
            [fits.query("region != 'all' and values == 'residual'"), fits.query("region == 'all'")]
        ).itertuples()
    ]
    note = f"By the {estimator} estimator. Use the resampled standard error: the other is far too small."
    return Listing("The range of influence", note, rows)


def _methods(source: PointsSource, options: Variogram) -> Iterator[str]:
    covariates = list(source.covariates)
    if source.density_km:
        covariates.append(f"the density of points within {source.density_km:g} km")
    kind = "deviance residuals of a logistic" if source.status else "residuals of a linear"
    yield f"We took the {kind} regression on {series(covariates, 99) or 'a constant'}."
    polish, model = options.polish, options.model
    power = "" if polish.power == 1 else f" to the power {polish.power:g}"
    passes = f", in {polish.passes} passes" if polish.passes > 1 else ""
    weights = "pairs over squared distance" if model.weights == "distance" else "pairs"
    yield (
        f"Regional polish (Ersbøll and Ersbøll 2010) subtracted the median within {polish.radius_km:g} km, weighted by "
        f"1/(1 + distance){power}{passes}."
    )
    estimator = (
        "robust variogram (Cressie and Hawkins 1980)" if options.estimator == "robust" else "classical variogram"
    )
    yield (
        f"The {model.shape} model was fitted to the {estimator} in {options.bins} bins up to {options.cutoff_km:g} km, "
        f"by least squares weighted by {weights}. Intervals came "
        f"from {options.resamples:,} resamples of spatial blocks."
    )


def section(options: Variogram, tables: Mapping[str, pd.DataFrame], study: StudyResults) -> Section:
    source, fits, sweep = study.options.points, tables["parameters"], tables["sweep"]
    fits, sweep = (table[table["estimator"] == options.estimator] for table in (fits, sweep))
    introduction = (
        "The range of influence is the distance at which points stop resembling each other. A regional trend can hide "
        "it, so the trend is polished away first."
    )
    section = Section("Range of influence", introduction, captions=CAPTIONS, main_figures=list(CAPTIONS))
    section.size = counted(fits["points"].max(), "point")
    section.findings += _findings(str(source.status or source.value), fits, sweep)
    quoted = fits.query("region == 'all' and values == 'polished' and verdict == 'found'")
    section.warnings += [f"Range of influence: {warning}" for warning in quoted["warning"].dropna()]
    section.listings.append(_table(fits, options.estimator))
    section.methods += _methods(source, options)
    return section
