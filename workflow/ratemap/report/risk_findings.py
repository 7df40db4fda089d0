"""Findings on where rates are high, how precise they are, and what they are associated with."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from ratemap.errors import pluralise
from ratemap.figures.quantity import Quantity
from ratemap.inference.discoveries import benjamini_hochberg
from ratemap.report.formatting import area_names, format_number, format_span, prose_list
from ratemap.report.parts import Finding, Tables, claims_made
from ratemap.smoothers.comparison import close_models, compare_models

HIGH_AREAS_QUESTION = "where rates are high"
"""The question that more than one analysis can answer, and that the report leaves to one of them."""
_FDR = 0.05
_MAX_NAMED = 5
_STATUS_PHRASES = {
    "suppressed": "a count that is wholly or partly hidden",
    "missing": "no count",
    "unpopulated": "no population",
}


def reliability_rule(rows: pd.DataFrame, quantity: Quantity) -> str:
    """Return the criterion for a reliable estimate in words, or an empty string if the family has none."""
    return quantity.wording.precise_raw if rows["p_exceed"].isna().all() else quantity.wording.precise


def leading_method(estimates: pd.DataFrame, fits: pd.DataFrame, nonspatial: Collection[str]) -> str:
    """Return the label of the method that the findings quote.

    It is the first listed spatial model that is not clearly worse than the best. WAIC hardly distinguishes models with
    an effect for each area, and those in `nonspatial` give intervals for covariates that are too narrow, so they come
    last. Without a model to compare, it is the first method that has a WAIC, or else exceedance probabilities, or else
    intervals, among those that converged if any did.
    """
    close = close_models(compare_models(estimates, fits))
    if models := [key for key in fits["method"] if key in close]:
        return min(models, key=nonspatial.__contains__)
    candidates = fits[fits["converged"]] if fits["converged"].any() else fits
    gives = estimates.groupby("method")[["waic", "p_exceed", "upper"]].count().loc[candidates["method"]] > 0
    best = (str(gives[column].idxmax()) for column in gives if gives[column].any())
    return next(best, candidates["method"].iloc[0])


def format_estimate(value: float, quantity: Quantity) -> str:
    """Format an estimate with its unit, such as '1.29 times the expected rate' or '12.5%'."""
    text = format_number(value, quantity.digits)
    return f"{text} times {quantity.wording.reference}" if quantity.is_risk else quantity.with_unit(text)


def describe_threshold(exceed: float, quantity: Quantity) -> str:
    """Return the threshold that a high area exceeds, `exceed` times the reference level, as a phrase."""
    reference = quantity.wording.reference
    if quantity.is_risk:
        return reference if exceed == 1 else f"{exceed:g} times {reference}"
    return f"{reference} {quantity.threshold_text(1)}" if exceed == 1 else quantity.threshold_text(exceed)


def _describe_area(area: pd.Series, quantity: Quantity) -> str:
    """Return a sentence with an area's estimate and 95% interval, and any caveat on its data or precision."""
    text = f"{area['label']}: {format_estimate(area['risk'], quantity)}"
    if pd.notna(area["upper"]):
        limits = format_span(area["lower"], area["upper"], partial(format_number, digits=quantity.digits))
        text += f" (95% interval {limits})"
    if area["status"] != "observed":
        text += f"; it has {_STATUS_PHRASES[area['status']]}" if quantity.is_count else "; this is a prediction"
    is_imprecise = quantity.wording.precise and not area.get("reliable", True)
    return text + ("; an imprecise estimate." if is_imprecise else ".")


def describe_highest(areas: pd.DataFrame, quantity: Quantity, most: int = _MAX_NAMED) -> list[str]:
    """Return a sentence for each of the areas with the highest `risk`.

    `areas` has each area's `label`, its `status`, and `risk`, `lower` and `upper` in the units that are shown.
    """
    return [_describe_area(area, quantity) for _, area in areas.nlargest(most, "risk").iterrows()]


def _high_areas(outcome: str, areas: pd.DataFrame, source: str, exceed: float, quantity: Quantity) -> Finding:
    """Return a finding that names the areas whose observed data pass at an FDR of 5%, and whose interval agrees.

    A model's interval alone would name some areas on most maps, and the neighbours of a single high area.
    """
    level = f"above {describe_threshold(exceed, quantity)}"
    threshold = exceed * quantity.average
    if areas["upper"].isna().all() and areas["risk"].nunique() > 1:
        lead = f"The highest estimates of {source} come with no measure of how sure they are."
        return Finding(outcome, lead, "", describe_highest(areas, quantity), claims=claims_made())
    if areas["upper"].isna().all():
        return Finding(outcome, f"No area stands out under {source}.", claims=claims_made())
    interval_above, interval_below = areas["lower"] > threshold, areas["upper"] < threshold
    high = benjamini_hochberg(areas["p_own_high"].to_numpy(float), _FDR) & interval_above
    low = benjamini_hochberg(areas["p_own_low"].to_numpy(float), _FDR) & interval_below & (exceed == 1)
    claims = claims_made(high_areas=high.any(), low_areas=low.any())
    rule = (
        f"An area is named if its own data stand out among so many areas, and its 95% interval by {source} agrees. "
        f"On average, at most {_FDR:.0%} of such a list is wrong."
    )
    if low.any():
        rule += f" The same rule puts {pluralise(low.sum(), 'area')} below it."
    rule += f" An area with little data could have a high {quantity.noun}, and not be named."
    above, below = interval_above.sum(), interval_below.sum()
    if above > high.sum() or (exceed == 1 and below > low.sum()):
        rule += f" The intervals alone, which allow for no such search, put {above:,} above and {below:,} below."
    if not high.any():
        return Finding(outcome, f"No single area stands out {level}.", rule, claims=claims)
    verb = "stands" if high.sum() == 1 else "stand"
    lead = f"{high.sum():,} of {pluralise(areas['risk'].count(), 'area')} {verb} out {level}."
    rule += " The highest are:" if high.sum() > _MAX_NAMED else ""
    return Finding(outcome, lead, rule, describe_highest(areas[high], quantity), claims=claims)


def _reliability(outcome: str, areas: pd.DataFrame, quantity: Quantity) -> Finding:
    """Return a finding on how many estimates meet the family's rule of reliability."""
    estimated = areas[areas["risk"].notna() & (areas["status"] != "unpopulated")]
    precise = int(estimated["reliable"].astype(bool).sum())
    text = f"That means {reliability_rule(areas, quantity)}."
    if precise < len(estimated) and areas["upper"].notna().any():
        text += " Quote the others only with their intervals."
    tally = {phrase: (areas["status"] == status).sum() for status, phrase in _STATUS_PHRASES.items()}
    clauses = [f"{pluralise(count, 'area has', 'areas have')} {phrase}" for phrase, count in tally.items() if count]
    if clauses:
        text += f" {prose_list(clauses)}."
    lead = f"{precise:,} of {len(estimated):,} estimates are precise enough to quote alone."
    return Finding(outcome, lead, text, claims=claims_made(), question="how precise")


def covariate_findings(outcome: str, table: pd.DataFrame, quantity: Quantity, caveat: str = "") -> Iterator[Finding]:
    """Yield one finding on the coefficients `beta[...]` in one method's table of parameters, if it has any.

    With a `caveat` about the intervals, no association is claimed.
    """
    points = []
    associated = []
    for row in table[table["parameter"].str.startswith("beta[")].itertuples():
        covariate = row.parameter.removeprefix("beta[").removesuffix("]")
        is_plain = quantity.link == "plain"
        # The covariate's step is chosen to show the effect, since a ratio per dollar would read 1.000.
        unit = 1.0 if is_plain else 10.0 ** np.floor(np.log10(0.5 / max(abs(row.lower), abs(row.upper))) + 0.5)
        unit = 1.0 if 0.1 <= unit <= 10 else unit
        ends = (row.median, row.lower, row.upper)
        middle, lower, upper = (
            format_number(end) if is_plain else format_number(np.exp(unit * end), 4) for end in ends
        )
        change = {
            "plain": f"the value differs by {quantity.with_unit(middle).replace('%', ' points')}",
            "log": f"the {quantity.noun} is {middle} times as high",
            "logit": f"the odds are {middle} times as high",
        }[quantity.link]
        verdict = "" if row.lower * row.upper > 0 else ", so there may be no association"
        if not verdict:
            associated.append(covariate)
        interval = f"95% interval {lower} to {upper}"
        points.append(f"Where {covariate} is higher by {unit:,.10g}, {change} ({interval}){verdict}.")
    if points:
        is_clear = associated and not caveat
        lead = f"The {quantity.noun} goes with {prose_list(associated)}."
        lead = lead if is_clear else "No covariate's link is established."
        text = caveat or "A link between areas shows no cause, and need not hold for people."
        yield Finding(outcome, lead, text, points, claims=claims_made(association=is_clear))


def _autocorrelation(outcome: str, moran: pd.Series, areas: int, quantity: Quantity) -> Finding:
    """Return a finding on one test of Moran's I, for a map of so many areas."""
    clear = moran["p_value"] <= 0.05
    alike = "are more alike than chance would make them" if clear else "are not clearly alike"
    test = f"Moran's I is {format_number(moran['moran_i'], 2)} (p = {moran['p_value']:.3g})."
    if moran["areas"] < areas:
        test += f" It uses only the {moran['areas']:,} areas that have data, and a neighbour with data."
    lead = f"Neighbouring areas' {quantity.noun}s {alike}."
    return Finding(outcome, lead, test, claims=claims_made(neighbours_alike=clear))


def _independence_caveat(fits: pd.DataFrame, key: str, nonspatial: Collection[str]) -> str:
    """Return a caveat on the covariates' intervals if the leading model is non-spatial on a map with neighbours.

    There is none if it leads a spatial model that converged, and its residuals show no autocorrelation.
    """
    moran_p = fits.set_index("method").loc[key, "moran_p"]
    beat_spatial_model = (fits["waic"].notna() & fits["converged"] & ~fits["method"].isin(nonspatial)).any()
    if key not in nonspatial or pd.isna(moran_p) or (beat_spatial_model and moran_p > 0.05):
        return ""
    return (
        "The model takes the areas as independent. Where neighbours are alike, its intervals are far too narrow: "
        "compare those of a spatial model, such as `bym2`."
    )


def rate_findings(
    outcome: str, tables: Tables, headings: Mapping[str, str], exceed: float, nonspatial: Collection[str]
) -> list[Finding]:
    """Return the findings on one outcome's estimates, according to the leading method.

    `tables` has the outcome's rows of `estimates`, `fit`, `parameters` and any `autocorrelation`. `headings` gives each
    method's heading, and `nonspatial` has the labels of the models that ignore neighbours.
    """
    key = leading_method(tables["estimates"], tables["fit"], nonspatial)
    quantity = Quantity.of(tables["estimates"])
    areas = quantity.displayed(tables["estimates"][tables["estimates"]["method"] == key]).assign(label=area_names)
    source = f"the method \u201c{headings[key]}\u201d"
    if not areas["converged"].all():
        finding = Finding.failure(outcome, "No method converged, so nothing can be said yet.")
        return [finding._replace(question=HIGH_AREAS_QUESTION, answers=False)]
    if not areas["risk"].notna().any():
        lead = "Too few counts are shown for this method to compare the areas."
        finding = Finding(outcome, lead, "Add `eb` or `bym2`.", claims=claims_made())
        return [finding._replace(question=HIGH_AREAS_QUESTION, answers=False)]
    findings = [_high_areas(outcome, areas, source, exceed, quantity)._replace(question=HIGH_AREAS_QUESTION)]
    if quantity.wording.precise:
        findings.append(_reliability(outcome, areas, quantity))
    if "autocorrelation" in tables:
        tests = tables["autocorrelation"].dropna(subset="p_value")
        findings += [_autocorrelation(outcome, moran, len(areas), quantity) for _, moran in tests.iterrows()]
    parameters = tables["parameters"][tables["parameters"]["method"] == key]
    effects = covariate_findings(outcome, parameters, quantity, _independence_caveat(tables["fit"], key, nonspatial))
    return findings + [finding._replace(question="covariates") for finding in effects]
