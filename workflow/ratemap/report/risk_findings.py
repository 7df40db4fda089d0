"""In plain words: where rates are high, and how sure that is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratemap.errors import counted
from ratemap.report.parts import Finding
from ratemap.report.words import area_names, number, series

WHERE_HIGH = "where rates are high"
_SURE = 0.95
_MOST_NAMED = 5
_UNSHOWN = {
    "suppressed": "a count that is wholly or partly hidden",
    "missing": "no count",
    "unpopulated": "no population",
}


def lead_method(estimates: pd.DataFrame, fits: pd.DataFrame) -> tuple[str, str]:
    """The method that the findings quote, and why."""
    trusted = fits[fits["converged"]] if fits["converged"].any() else fits
    if trusted["waic"].notna().sum() > 1:
        return trusted.loc[trusted["waic"].idxmin(), "method"], ", the model with the lowest WAIC"
    has = estimates.groupby("method")[["waic", "p_exceed", "upper"]].count().loc[trusted["method"]] > 0
    return next((str(has[column].idxmax()) for column in has if has[column].any()), trusted["method"].iloc[0]), ""


def _quote(area: pd.Series) -> str:
    text = f"{area['label']}: {number(area['risk'])} times the expected rate"
    if pd.notna(area["upper"]):
        text += f" (95% interval {number(area['lower'])} to {number(area['upper'])})"
    if area["status"] != "observed":
        text += f"; it has {_UNSHOWN[area['status']]}"
    return text + ("." if area.get("reliable", True) else "; an imprecise estimate.")


def quote_highest(areas: pd.DataFrame, most: int = _MOST_NAMED) -> list[str]:
    """A sentence for each of the highest, from the columns of an estimate and each area's `label`."""
    return [_quote(area) for _, area in areas.nlargest(most, "risk").iterrows()]


def _high_areas(outcome: str, areas: pd.DataFrame, source: str, exceed: float) -> Finding:
    level = "above the expected rate" if exceed == 1 else f"above {exceed:g} times the expected rate"
    if areas["p_exceed"].notna().any():
        high, low = areas["p_exceed"] >= _SURE, areas["p_exceed"] <= 1 - _SURE
        rule = f"This goes by a probability of at least {_SURE:.0%} under {source}."
    elif areas["upper"].notna().any():
        high, low = areas["lower"] > exceed, areas["upper"] < exceed
        rule = f"This goes by the 95% intervals of {source}."
    elif areas["risk"].nunique() > 1:
        lead = f"The highest estimates of {source} come with no measure of how sure they are."
        return Finding(outcome, lead, "", quote_highest(areas))
    else:
        return Finding(outcome, f"No area stands out under {source}.")
    if exceed == 1 and low.any():
        rule += f" The same rule puts {counted(low.sum(), 'area')} below it."
    if not high.any():
        rule += " An area with few cases could still have a high rate."
        return Finding(outcome, f"The estimates put no area clearly {level}.", rule)
    lead = f"The estimates put {high.sum():,} of {counted(areas['risk'].count(), 'area')} {level}."
    rule += " Among many areas some get there by chance, and how many of these did was not measured."
    return Finding(
        outcome, lead, rule + (" The highest are:" if high.sum() > _MOST_NAMED else ""), quote_highest(areas[high])
    )


def _sureness(outcome: str, areas: pd.DataFrame) -> Finding:
    estimated = areas[areas["risk"].notna() & (areas["status"] != "unpopulated")]
    precise = int(estimated["reliable"].astype(bool).sum())
    text = "That means as precise as a rate based on 20 cases."
    if precise < len(estimated):
        text += " Quote the others only with their intervals." if areas["upper"].notna().any() else ""
    statuses = areas["status"].value_counts()
    if unshown := [
        f"{counted(statuses[key], 'area has', 'areas have')} {_UNSHOWN[key]}" for key in _UNSHOWN if key in statuses
    ]:
        text += f" {series(unshown)}."
    return Finding(outcome, f"{precise:,} of {len(estimated):,} estimates are precise enough to quote alone.", text)


def _covariates(outcome: str, parameters: pd.DataFrame) -> Iterator[Finding]:
    points = []
    for row in parameters[parameters["parameter"].str.startswith("beta[")].itertuples():
        # In a unit that shows the effect: a ratio per dollar would read 1.000.
        unit = 10.0 ** np.floor(np.log10(0.5 / max(abs(row.lower), abs(row.upper))) + 0.5)
        unit = 1.0 if 0.1 <= unit <= 10 else unit
        middle, lower, upper = (number(np.exp(unit * value), 4) for value in (row.median, row.lower, row.upper))
        verdict = "" if row.lower * row.upper > 0 else ", so there may be no association"
        points.append(
            f"Where {row.parameter[5:-1]} is higher by {unit:,.10g}, the rate is {middle} times as high "
            f"(95% interval {lower} to {upper}){verdict}."
        )
    if points:
        yield Finding(outcome, "The covariates' effects are between areas, and need not hold for people.", "", points)


def rate_findings(outcome: str, own: dict[str, pd.DataFrame], headings: dict[str, str], exceed: float) -> list[Finding]:
    """`own` has the outcome's rows of `estimates`, `fit`, `parameters` and any `autocorrelation`."""
    key, reason = lead_method(own["estimates"], own["fit"])
    areas = own["estimates"][own["estimates"]["method"] == key]
    areas, source = areas.assign(label=area_names(areas)), f"the method \u201c{headings[key]}\u201d{reason}"
    if not areas["converged"].all():
        return [Finding(outcome, "No method converged, so nothing can be said yet.", "See the warnings above.")]
    if not areas["risk"].notna().any():
        return [
            Finding(outcome, "Too few counts are shown for this method to compare the areas.", "Add `eb` or `bym2`.")
        ]
    findings = [_high_areas(outcome, areas, source, exceed)._replace(question=WHERE_HIGH), _sureness(outcome, areas)]
    for moran in own["autocorrelation"].dropna(subset="p_value").to_dict("records") if "autocorrelation" in own else ():
        alike = "are more alike than chance would make them" if moran["p_value"] <= 0.05 else "are not clearly alike"
        test = f"Moran's I is {number(moran['moran_i'], 2)} (p = {moran['p_value']:.3g})."
        if moran["areas"] < len(areas):
            test += f" It uses only the {moran['areas']:,} areas that have a count and a neighbour with one."
        findings.append(Finding(outcome, f"Neighbouring areas' rates {alike}.", test))
    return [*findings, *_covariates(outcome, own["parameters"][own["parameters"]["method"] == key])]
