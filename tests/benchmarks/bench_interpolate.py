"""US counties to rings around 191 points against tobler, and all five methods with 73,000 simulated fine areas."""

import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits
from tobler.area_weighted import area_interpolate

from ratemap.geometry.zones import rings_around
from running import write_config
from sample_maps import US_COUNTIES
from zoning import layer, moved

RINGS_KM = np.array([10, 25, 50]) * 1.609344


def against_tobler(counties, sites):
    rings = rings_around(sites.get_coordinates().to_numpy(), RINGS_KM, counties.crs, counties.total_bounds)
    for name, zones in {"a box": rings, "the coast": shapely.intersection(rings, counties.union_all())}.items():

        def ours(zones=zones):
            return moved(counties.geometry, counties["y"], zones, crs=counties.crs, methods=["area"])["estimates"][
                "cases"
            ]

        def theirs(zones=zones):
            return area_interpolate(counties, layer(zones, counties.crs), ["y"], allocate_total=False)["y"]

        np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
        seconds, peer = best_seconds(ours, theirs, rounds=2)
        show(
            f"Rings out to {name}: `area` ({seconds:.2f} s) against tobler ({peer:.1f} s)",
            f"{peer / seconds:.0f}x",
            ">= 5x",
        )


def national(counties, sites, folder):
    """Each county is cut into 23 strips, and one more in some."""
    strips = 23 + (np.arange(len(counties)) < 734)
    county = np.repeat(np.arange(len(counties)), strips)
    step = np.concatenate([np.arange(count) for count in strips])
    west, south, east, north = counties.bounds.to_numpy()[county].T
    left, right = (west + (east - west) * (step + end) / strips[county] for end in (0, 1))
    fine = (
        gpd.GeoSeries(shapely.box(left, south, right, north))
        .intersection(counties.geometry.set_crs(None, allow_override=True).iloc[county], align=False)
        .buffer(0)
    )
    population = (
        counties["population_2010"].to_numpy()[county] / 23 * np.random.default_rng(0).gamma(2, 0.5, len(county))
    )
    layer(fine[~fine.is_empty], counties.crs, people=population[~fine.is_empty]).to_parquet(folder / "fine.parquet")
    counties.to_parquet(folder / "counties.parquet")
    sites.to_frame("geometry").to_parquet(folder / "sites.parquet")
    zones = {"around": {"path": "sites.parquet"}, "rings": [10, 25, 50], "unit": "miles"}
    interpolate = {"zones": zones, "fine": {"path": "fine.parquet", "population": "people"}}
    write_config(
        folder,
        {"areas": {"path": "counties.parquet", "id": "fips"}, "counts": {"cases": "y"}, "interpolate": interpolate},
    )
    started = time.perf_counter()
    memory = peak_mb(sys.executable, "-m", "ratemap", "run", cwd=folder)
    show(
        f"Five methods, {(~fine.is_empty).sum():,} fine areas ({time.perf_counter() - started:.0f} s)",
        f"{memory:.0f} MB",
        "< 4000 MB",
    )


if __name__ == "__main__":
    counties, random = gpd.read_parquet(US_COUNTIES).to_crs(5070), np.random.default_rng(1)
    counties = counties.set_geometry(counties.make_valid(method="structure"))
    counties["y"] = random.poisson(2.5e-5 * counties["population_2010"] * random.lognormal(0, 0.2, len(counties))) * 1.0
    sites = counties.nlargest(191, "population_2010").centroid
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        against_tobler(counties, sites)
        national(counties, sites, Path(sys.argv[1] if len(sys.argv) > 1 else temporary))
