"""Provide three states for `hotspots`, and true maps on them that are made without its code."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import find_hotspots, screen_for
from ratemap.smoothers.interface import Setting
from sample_maps import US_COUNTIES, geography_of, north_carolina, tennessee
from suppressed_tables import table_with


def state(name, data=None):
    """Return a state's geography, cases and exposures. Tennessee's cases are simulated."""
    if name == "North Carolina":
        geography, table = north_carolina()
        return geography, table["low"].to_numpy(), table["population"].to_numpy()
    if name == "Minnesota":
        geography = geography_of(data / "minnesota_cancer/counties.geojson", "fips")
        table = pd.read_csv(data / "minnesota_cancer/three_cancers.csv", dtype={"fips": str}).set_index("fips")
        return geography, *table.loc[geography.ids, ["oesophagus_observed", "oesophagus_expected"]].to_numpy().T
    geography, random = tennessee().geography, np.random.default_rng(0)
    population = pd.read_parquet(US_COUNTIES).set_index("fips").loc[geography.ids, "population_2010"].to_numpy()
    return geography, random.poisson(3e-4 * population * random.lognormal(0, 0.25, len(population))), population


def study(geography, cases, population, suppress_to=0, internal_reference=True, threads=1, **options):
    """Return the two tables of `hotspots`, and the screen that made its lists."""
    table = table_with(cases[:, None], population[:, None], most=suppress_to)
    options = Hotspots(**options)
    tables = find_hotspots(options, table, Setting(geography), internal_reference, 1, threads)
    return *tables, screen_for(options, table, Setting(geography), internal_reference)


def scenarios(design, sd, range_km):
    """Return functions that draw true risks from a generator. The last three are of kinds that set no threshold."""
    xy, count = design.geography.xy_km, len(design.size)
    distance = cdist(xy, xy)
    values, vectors = np.linalg.eigh(np.exp(-((distance / range_km) ** 2)))
    root = vectors * np.sqrt(np.maximum(values, 0))

    def raised(areas, risk):
        return np.where(np.isin(np.arange(count), areas), risk, 1.0)

    def across(random):
        return (xy - xy.mean(axis=0)) @ random.standard_normal(2)

    return {
        "constant": lambda random: np.ones(count),
        "independent": lambda random: np.exp(sd * random.standard_normal(count)),
        "correlated": lambda random: np.exp(sd * root @ random.standard_normal(count)),
        "cluster": lambda random: raised(distance[random.integers(count)].argsort()[: round(count / 10)], 2),
        "spikes": lambda random: raised(random.choice(count, 5, replace=False), 2.5),
        "gradient": lambda random: np.exp(0.25 * stats.zscore(across(random))),
        "cities": lambda random: raised(random.choice(design.size.argsort()[-10:], 4, replace=False), 1.5),
        "corridor": lambda random: raised(abs(across(random)).argsort()[: round(count / 8)], 2),
    }


def scaled(risks, design):
    """Return the risks rescaled so that the expected total of cases is the design's."""
    return risks * design.size.sum() / (risks @ design.size)


def error_rates(screen, errors, scenario, maps, seed=7):
    """Return, for each direction, each fresh map's false discovery proportion and true discoveries, as 2 x maps."""
    thresholds, rows = errors.groupby("direction")["threshold"].first().fillna(2), {"high": [], "low": []}
    for number in range(maps):
        random = np.random.default_rng([seed, number])
        for direction, (probabilities, true) in screen.simulate(
            scaled(scenario(random), screen.smoother.design), random
        ).items():
            listed = probabilities >= thresholds[direction]
            rows[direction].append(((listed & ~true).sum() / max(listed.sum(), 1), (listed & true).sum()))
    return {direction: np.transpose(values) for direction, values in rows.items()}


def exact_test_discoveries(design, scenario, maps, seed=7):
    """Return the mean true discoveries of one-sided Poisson tests under Benjamini and Hochberg's rule at 5%."""
    discoveries = 0
    for number in range(maps):
        random = np.random.default_rng([seed, number])
        risks = scaled(scenario(random), design)
        cases = random.poisson(risks * design.size)
        p_values = stats.poisson.sf(cases - 1, design.size * cases.sum() / design.size.sum())
        discoveries += ((stats.false_discovery_control(p_values) <= 0.05) & (risks > 1)).sum()
    return discoveries / maps
