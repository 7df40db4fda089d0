"""Directly age-standardised rates, with the gamma intervals of Fay and Feuer (1997)."""

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.errors import counted
from ratemap.geometry.geography import Geography
from ratemap.ingest.bands import Bands, shared_bands
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.standards import Standard
from ratemap.io.record import Record
from ratemap.smoothers.poisson import gamma_limits
from ratemap.smoothers.reliability import precise_rate


def gamma_interval(cases: Floats, people: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The rate per person and its 95% limits, for areas x bands. A band with no people adds nothing."""
    per_case = np.divide(weights, people, np.zeros(people.shape), where=people > 0)
    rate, variance = (per_case * cases).sum(axis=1), (per_case**2 * cases).sum(axis=1)
    return rate, *gamma_limits(rate, variance, per_case.max(axis=1))


def by_band(cells: Cells, bands: Bands) -> tuple[Floats, Floats, Bools]:
    """The cases and people of areas x bands, and which areas have them all."""
    counted_cells, known = cells.counted, ~np.isnan(cells.exposure)
    cases, people, known_cells = (
        np.column_stack([by_stratum[:, band].sum(axis=1) for band in bands.members])
        for by_stratum in (
            cells.pooled(cells.low, counted_cells),
            cells.pooled(cells.exposure, counted_cells),
            cells.pooled(np.ones(known.shape), known),
        )
    )
    # A missing period leaves with its people, but a stratum with no count at all has no rate.
    uncounted = (cells.pooled(cells.exposure, known) > 0) & (cells.pooled(cells.exposure, counted_cells) == 0)
    is_open = cells.any_in_area(cells.hidden | cells.apportioned) | uncounted.any(axis=1)
    # A band that the whole study lacks for this outcome would otherwise count as a rate of 0.
    return cases, people, ~is_open & known_cells.all(axis=1) & (people.sum(axis=1) > 0)


def standardised_rates(counts: Counts, standard: Standard, per: float, record: Record) -> pd.DataFrame:
    """A row for each outcome and area. An area with a suppressed or missing cell has no rate."""
    bands = shared_bands(counts, standard, record)
    tables, unit = [], counts.rate_unit
    factor = per * unit["rate_factor"]
    for outcome, cells in counts.outcomes.items():
        cases, people, whole = by_band(cells, bands)
        if not whole.all():
            record.note(
                counts.file,
                f"{counted((~whole).sum(), 'area')} without a standardised rate of {outcome}, "
                "for want of a count or population at some age.",
            )
        rate, lower, upper = gamma_interval(cases, people, bands.weights)
        table = pd.DataFrame({"cases": cases.sum(axis=1).round(9), "population": people.sum(axis=1)})
        table = table.assign(rate=rate * factor, lower=lower * factor, upper=upper * factor).where(
            pd.Series(whole), axis=0
        )
        reliable = pd.Series(precise_rate(cases.sum(axis=1).round(9), rate, lower, upper) & (people > 0).all(axis=1))
        tables.append(table.assign(outcome=outcome, reliable=reliable.astype("boolean").where(whole), per=per))
    return pd.concat(tables, ignore_index=True).assign(rate_time=unit["rate_time"] or None)


def rounded_for_publishing(table: pd.DataFrame) -> pd.DataFrame:
    """Such a rate rests in part on shared-out cases, so further digits would mean nothing."""
    return table.assign(
        **{name: table[name].map(lambda value: float(f"{value:.3g}")) for name in ("rate", "lower", "upper")}
    )


def with_names(table: pd.DataFrame, geography: Geography, standard: str) -> pd.DataFrame:
    """The table rates/standardised.csv."""
    repeats = len(table) // len(geography)
    keys = pd.DataFrame({"id": geography.ids * repeats, "name": geography.names * repeats, "outcome": table["outcome"]})
    return keys.assign(standard=standard).join(table.drop(columns="outcome"))
