"""Directly age-standardised rates of areas and of groups, with the gamma intervals of Fay and Feuer (1997)."""

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import pluralise
from ratemap.families.poisson import gamma_limits, precise_rate
from ratemap.geometry.geography import Geography
from ratemap.inference.groups import GroupRates, membership
from ratemap.ingest.bands import Bands, common_age_bands
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.standards import Standard
from ratemap.io.record import Record


def gamma_interval(cases: Floats, population: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each area's standardised rate per person and its 95% confidence limits, from areas x age bands.

    `weights` are the standard population's proportions. A band without population adds nothing.
    """
    per_case = np.divide(weights, population, np.zeros(population.shape), where=population > 0)
    rate = (per_case * cases).sum(axis=1)
    variance = (per_case**2 * cases).sum(axis=1)
    return rate, *gamma_limits(rate, variance, per_case.max(axis=1))


def _by_band(cells: Cells, bands: Bands) -> tuple[Floats, Floats, Bools]:
    """Return the cases and the population, as areas x age bands, and which areas have both in full."""

    def in_bands(by_stratum: Floats) -> Floats:
        """Sum an areas x strata array into areas x age bands."""
        return np.column_stack([by_stratum[:, strata].sum(axis=1) for strata in bands.members])

    known = ~np.isnan(cells.exposure)
    counted_population = cells.pooled(cells.exposure, cells.informative)
    population = in_bands(counted_population)
    # A missing period leaves with its population, but a stratum with no count at all has no rate.
    uncounted = (cells.pooled(cells.exposure, known) > 0) & (counted_population == 0)
    inexact = cells.any_in_area(cells.suppressed | cells.apportioned) | uncounted.any(axis=1)
    # A band that the whole study lacks for this outcome would otherwise count as a rate of 0.
    has_every_band = in_bands(cells.pooled(np.ones(known.shape), known)).all(axis=1)
    complete = ~inexact & has_every_band & (population.sum(axis=1) > 0)
    return in_bands(cells.pooled(cells.low, cells.informative)), population, complete


def standardised_rates(counts: Counts, standard: Standard, per: float, record: Record) -> pd.DataFrame:
    """Return a row for each outcome and area, with its rate per `per`. A suppressed or missing cell makes it NaN."""
    bands = common_age_bands(counts, standard, record)
    factor = per * counts.rate_unit["rate_factor"]
    tables = []
    for outcome, cells in counts.outcomes.items():
        cases, population, complete = _by_band(cells, bands)
        if not complete.all():
            record.note(
                counts.file,
                f"{pluralise((~complete).sum(), 'area')} without a standardised rate of {outcome}, "
                "for want of a count or population at some age.",
            )
        rate, lower, upper = gamma_interval(cases, population, bands.weights)
        total_cases = cases.sum(axis=1).round(9)
        table = pd.DataFrame({"cases": total_cases, "population": population.sum(axis=1)})
        table = table.assign(rate=rate * factor, lower=lower * factor, upper=upper * factor)
        table = table.where(pd.Series(complete), axis=0)
        reliable = pd.Series(precise_rate(total_cases, rate, lower, upper) & (population > 0).all(axis=1))
        tables.append(table.assign(outcome=outcome, reliable=reliable.astype("boolean").where(complete), per=per))
    return pd.concat(tables, ignore_index=True).assign(rate_time=counts.rate_unit["rate_time"] or None)


def direct_rates(cells: Cells, bands: Bands, groups: pd.Series, per: float, random: np.random.Generator) -> GroupRates:
    """Return each group's directly age-standardised rate, per `per`.

    A group has one only if all of its population has reported counts, and it has population in every age band.
    """
    cases, population, complete = _by_band(cells, bands)
    members = membership(groups)
    populated = cells.any_in_area(cells.exposure > 0) | cells.any_in_area(np.isnan(cells.exposure))
    cases, population = members @ cases, members @ population
    has_rate = (members @ (populated & ~complete) == 0) & population.all(axis=1)
    estimates = per * np.where(has_rate, gamma_interval(cases, population, bands.weights), np.nan)
    weights = per * bands.weights / np.where(has_rate[:, None], population, np.nan)
    # The precision comes from the study's own rates by age, so that a group without cases has one too.
    expected = population * (cases.sum(axis=0) + 0.5) / np.maximum(population.sum(axis=0), 1)
    per_case = (weights**2 * expected).sum(axis=1) / (weights * expected).sum(axis=1)
    return GroupRates.independent(estimates, per_case, population.sum(axis=1), random)


def rounded_for_publishing(table: pd.DataFrame) -> pd.DataFrame:
    """Round the rates of masked counts to three digits. More would mean nothing, as some cases are apportioned."""
    return table.assign(**table[["rate", "lower", "upper"]].map(lambda value: float(f"{value:.3g}")))


def with_names(table: pd.DataFrame, geography: Geography, standard: str) -> pd.DataFrame:
    """Return the standardised rates with the areas' ids and names and the standard's name, as in standardised.csv."""
    repeats = len(table) // len(geography)
    keys = pd.DataFrame({"id": geography.ids * repeats, "name": geography.names * repeats, "outcome": table["outcome"]})
    return keys.assign(standard=standard).join(table.drop(columns="outcome"))
