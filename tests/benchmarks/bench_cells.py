"""The US counties by 20 years and 22 strata, simulated, with every count of 1 to 9 suppressed and with none."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show

from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Setting, design_for
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import US_COUNTIES, counts_of, geography_of
from suppressed_tables import by_age_and_sex

AGES = ["<1", "1-4", *(f"{start}-{start + 9}" for start in range(5, 85, 10)), "85+"]


def write_simulated(folder):
    counties, random = gpd.read_parquet(US_COUNTIES).sort_values("fips"), np.random.default_rng(0)
    population, rates = by_age_and_sex(counties["population_2010"].to_numpy(), 150_000, random)
    x, y = geography_of(US_COUNTIES, "fips").xy_km.T
    risks = np.exp(0.2 * np.sin(x / 300) * np.cos(y / 400) + random.normal(0, 0.1, len(x)))
    population = np.ceil(population)[:, :, None].repeat(20, axis=2)
    cases = random.poisson(population * rates[:, None] * risks[:, None, None] * np.linspace(1.2, 0.8, 20)).ravel()
    keys = pd.MultiIndex.from_product(
        [counties["fips"], ["F", "M"], AGES, range(2000, 2020)], names=["fips", "sex", "age", "year"]
    )
    rows = pd.DataFrame({"cases": cases, "population": population.ravel().astype(int)}, keys)
    rows.to_csv(folder / "complete.csv")
    rows.assign(cases=rows["cases"].astype(str).mask(rows["cases"].between(1, 9), "*")).to_csv(
        folder / "suppressed.csv"
    )
    return cases


def read(path):
    source = {
        "cases": "cases",
        "population": "population",
        "strata": ["age", "sex"],
        "time": "year",
        "suppressed": [1, 9],
    }
    return counts_of({"path": str(US_COUNTIES), "id": "fips"}, path=str(path), **source)[1]


def fit(table, geography):
    return prepare_smoother("bym2", design_for(table, Setting(geography))).fit(observed_in(table), 1.0)


def main(folder):
    cases, geography = write_simulated(folder), geography_of(US_COUNTIES, "fips")
    files = [folder / "complete.csv", folder / "suppressed.csv"]
    complete, suppressed = tables = list(map(read, files))
    fitted = fit(suppressed, geography).risk @ suppressed["expected"]
    np.testing.assert_allclose([fit(complete, geography).risk @ complete["expected"], fitted], cases.sum(), rtol=0.002)
    show(f"{len(cases):,} cells, of which suppressed", f"{((cases > 0) & (cases < 10)).sum():,}")
    complete_s, suppressed_s = best_seconds(*(partial(read, file) for file in files))
    show(f"Reading: suppressed {suppressed_s:.2f} s / complete {complete_s:.2f} s", f"{suppressed_s / complete_s:.1f}x")
    complete_s, suppressed_s = best_seconds(*(partial(fit, table, geography) for table in tables), rounds=5)
    show(
        f"bym2: suppressed {suppressed_s:.2f} s / complete {complete_s:.2f} s",
        f"{suppressed_s / complete_s:.1f}x",
        "at most 3x",
    )
    show("Reading and fitting: peak", f"{peak_mb(sys.executable, __file__, files[1]):.0f} MB", "at most 2,000 MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        fit(read(sys.argv[1]), geography_of(US_COUNTIES, "fips"))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
