"""Tests of moving counts that are suppressed."""

import geopandas as gpd
import numpy as np
import pytest

from ratemap.analyses.interpolate.layers import read_layers
from ratemap.analyses.interpolate.methods.estimates import Interpolator
from ratemap.analyses.interpolate.methods.outcome import outcomes_on_units
from ratemap.analyses.interpolate.options import Interpolate
from ratemap.geometry.build import build_geography
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource
from ratemap.privacy.masking import masked_counts
from suppressed_tables import counts_with


@pytest.mark.parametrize("level", ["geoid", "county_fips"])
def test_238_simulated_deaths_in_georgia_keep_their_total_and_gain_no_gradient_when_published(data, tmp_path, level):
    folder, record = data / "georgia_tracts_2000", Record()
    tracts = gpd.read_file(folder / "tracts.gpkg")
    sources = tracts[[level, "pop2000", "geometry"]].dissolve(level, "sum")
    sources.to_file(tmp_path / "sources.gpkg")
    source = AreasSource(path=str(tmp_path / "sources.gpkg"), id=level, snap_m=0)
    outlines = build_geography(read_areas(source, record).frame, source, record)[1]
    around = {"path": str(folder / "hospitals.csv"), "x": "lon", "y": "lat", "crs": "EPSG:4326"}
    options = Interpolate(zones={"around": around, "rings": [10, 25, 50], "unit": "miles"}, methods=["area"])
    overlay = read_layers(options, False, outlines, "", record).overlay
    population = sources[["pop2000"]].to_numpy()
    totals, ratios, covered = [], [], []
    for seed in range(20):
        cases = np.random.default_rng(seed).multinomial(238, population[:, 0] / population.sum())[:, None]
        table = masked_counts(counts_with(cases, population, most=0), 10)
        (outcome,) = outcomes_on_units(table, overlay.units, [], None, options, "counts", record)
        estimate = Interpolator(outcome, overlay.units, options.methods).estimate(options.methods[0], overlay)
        expected = 238 * outcome.population @ overlay.unit_overlap / population.sum()
        totals.append(estimate.cases.sum())
        ratios.append(estimate.cases / expected)
        covered.append((estimate.lower < expected) & (expected < estimate.upper))
    print(level, min(totals), max(totals), np.mean(ratios, axis=0), np.mean(covered))
    assert np.abs(np.array(totals) / 238 - 1).max() < 0.15
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.1)
    assert np.mean(covered) > 0.9
