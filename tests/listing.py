"""Three states for `hotspots`, and true maps on them that are made without its own code."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

from hidden_cells import table_with
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import find_hotspots, lister_for
from ratemap.smoothers.interface import Setting
from sample_maps import US_COUNTIES, geography_of, north_carolina, tennessee


def state(name, data=None):
    """The geography, cases and exposures. Tennessee's cases are simulated."""
    if name == "North Carolina":
        geography, table = north_carolina()
        return geography, table["low"].to_numpy(), table["population"].to_numpy()
    if name == "Minnesota":
        geography = geography_of(data / "minnesota_cancer/counties.geojson", "fips")
        table = pd.read_csv(data / "minnesota_cancer/three_cancers.csv", dtype={"fips": str}).set_index("fips")
        return geography, *table.loc[geography.ids, ["oesophagus_observed", "oesophagus_expected"]].to_numpy().T
    geography, random = tennessee().geography, np.random.default_rng(0)
    people = pd.read_parquet(US_COUNTIES).set_index("fips").loc[geography.ids, "population_2010"].to_numpy()
    return geography, random.poisson(3e-4 * people * random.lognormal(0, 0.25, len(people))), people


def study(geography, cases, people, hidden_to=0, own_rates=True, threads=1, **options):
    """The tables of `hotspots`, and what made its lists."""
    table, options = table_with(cases[:, None], people[:, None], most=hidden_to), Hotspots(**options)
    tables = find_hotspots(options, table, Setting(geography), own_rates, 1, threads)
    return *tables, lister_for(options, table, Setting(geography), own_rates)


def truths(design, sd, range_km):
    """Functions of a random generator. The last three are of kinds that set no threshold."""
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
    return risks * design.size.sum() / (risks @ design.size)


def record(lister, errors, truth, maps, seed=7):
    """For each direction, rows of each fresh map's false share and its true areas found."""
    thresholds, rows = errors.groupby("direction")["threshold"].first().fillna(2), {"high": [], "low": []}
    for number in range(maps):
        random = np.random.default_rng([seed, number])
        for direction, (chances, true) in lister.judge(scaled(truth(random), lister.smoother.design), random).items():
            listed = chances >= thresholds[direction]
            rows[direction].append(((listed & ~true).sum() / max(listed.sum(), 1), (listed & true).sum()))
    return {direction: np.transpose(own) for direction, own in rows.items()}


def found_by_exact_tests(design, truth, maps, seed=7):
    """The true areas in a map that one-sided Poisson tests find, with Benjamini and Hochberg's rule at 5%."""
    found = 0
    for number in range(maps):
        random = np.random.default_rng([seed, number])
        risks = scaled(truth(random), design)
        cases = random.poisson(risks * design.size)
        p_values = stats.poisson.sf(cases - 1, design.size * cases.sum() / design.size.sum())
        found += ((stats.false_discovery_control(p_values) <= 0.05) & (risks > 1)).sum()
    return found / maps
