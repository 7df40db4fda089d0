"""Simulated proportions and measurements, in the tables that the smoothers take."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from car_maps import draw_effects
from ratemap.analyses.rates.results import estimate_rates
from ratemap.ingest.cells import Cells, Counts
from ratemap.ingest.expected import expected_counts
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.measurement_table import standardise_measurements
from ratemap.ingest.measurements import Measured
from ratemap.io.record import Record
from ratemap.smoothers.interface import Setting
from ratemap.smoothers.registry import parse_method


def binomial_counts(cases, trials, suppress_up_to=0):
    """Return binomial counts of areas, areas x strata, or areas x strata x periods."""
    shape = (len(cases), *(*np.shape(cases)[1:], 1, 1)[:2], 1)
    cases, trials = (np.reshape(values, shape).astype(float) for values in (cases, trials))
    suppressed = (cases >= 1) & (cases <= suppress_up_to)
    low, high = np.where(suppressed, 1, cases), np.where(suppressed, np.minimum(suppress_up_to, trials), cases)
    cells = Cells(np.arange(len(cases)), low, high, trials, np.full(shape[1], np.nan), np.zeros(shape, bool))
    return Counts(
        "simulated", list(map(str, range(len(cases)))), {"y": replace(cells, of_trials=True)}, True, [""] * shape[1]
    )


def binomial_table(cases, trials, suppress_up_to=0):
    return expected_counts(binomial_counts(cases, trials, suppress_up_to), Record())


def measured_table(values, scale="plain", whole=1.0, record=None, options=None, **errors):
    source = MeasurementsSource(value="y", scale=scale, **dict.fromkeys(errors, "e"), **(options or {}))
    measured = Measured("simulated", {"y": pd.DataFrame({"value": values, **errors})}, whole, [])
    return standardise_measurements(measured, source, list(map(str, range(len(values)))), record or Record())


def estimates(table, geography, method="bym2", covariates=None):
    return estimate_rates(parse_method(method), table, Setting(geography, covariates=covariates or {}), 1.0, 1.0, 2)


def shapes(geography):
    """Return scenarios that simulate effects with an sd of about 1. Only the first is a model's prior."""
    xy = geography.xy_km
    distance = cdist(xy, xy)
    return {
        "prior": lambda random: draw_effects("bym2", geography, 1.0, 0.7, random),
        "gradient": lambda random: 0.9 * stats.zscore(xy @ random.standard_normal(2)) + random.normal(0, 0.4, len(xy)),
        "patch": lambda random: 2.0 * (distance[random.integers(len(xy))] < 100) + random.normal(0, 0.5, len(xy)),
        "heavy tails": lambda random: 0.7 * random.standard_t(4, len(xy)),
    }
