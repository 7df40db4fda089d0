"""Tests of the empirical variogram and its fitted range, against gstat and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.spatial.distance import pdist

from fields import HERD_RANGE_KM, gaussian_field, recovery
from ratemap.analyses.variogram.methods.empirical import empirical_variogram, pair_sums
from ratemap.analyses.variogram.methods.fit import fit_range
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Variogram
from ratemap.io.individual_sources import PointsSource
from ratemap.io.inputs.point_table import read_point_table
from ratemap.io.record import Record

PAIRS = [2856, 8237, 12472, 15439, 18710, 21470, 23949, 26425, 28689, 30243, 32274, 34201, 35557, 36834, 38310]
PAIRS += [39604, 40297, 42438, 43316, 43829, 44920, 45728, 46388, 47623, 49110, 50899, 51750, 52923, 53135, 54106]


def fitted(xy, values, cutoff=20, bins=20, **model):
    options = Variogram(cutoff_km=cutoff, bins=bins, model=model, resamples=100)
    return fit_range(pair_sums(xy, values, cutoff, bins), "classical", options, np.random.default_rng(0))


@given(st.integers(0, 999), st.sampled_from([1, 5, 40]), st.booleans(), st.sampled_from([1, 2]))
def test_the_sums_are_those_over_all_pairs(seed, cutoff, rounded, threads):
    random = np.random.default_rng(seed)
    xy, z = random.uniform(0, [20, 8], (150, 2)), random.normal(size=(150, 1))
    xy = xy.round() if rounded else xy
    distances, gaps = pdist(xy), pdist(z)
    bins = np.maximum(np.ceil(distances / (cutoff / 5)) - 1, 0).astype(int)
    expected = [np.bincount(bins, column, 5)[:5] for column in (None, distances, np.sqrt(gaps), gaps**2)]
    np.testing.assert_allclose(pair_sums(xy, z[:, 0], cutoff, 5, threads).sum(axis=0).T, expected, rtol=1e-12)


def test_cumbria_agrees_with_gstat(data):
    """The values are from gstat 2.1-0, by tests/benchmarks/gstat.R."""
    source = PointsSource(path=str(data / "cumbria_fmd_farms/farms.csv"), x="x", y="y", crs="km", status="infected")
    points = regression_residuals(read_point_table(source, Record()), source, Record())[0]
    xy, z = points[["x", "y"]].to_numpy(), points["residual"].to_numpy()
    variogram = empirical_variogram(pair_sums(xy, z, 30, 30).sum(axis=0))
    assert variogram.pairs.tolist() == PAIRS
    np.testing.assert_allclose(
        variogram.robust[[0, 1, 29]], [0.021018148668, 0.027714081361, 0.050622103198], rtol=1e-9
    )
    np.testing.assert_allclose(
        variogram.classical[[0, 1, 29]], [0.72784398086, 0.77989828118, 0.90664194861], rtol=1e-9
    )
    assert fitted(xy, z, 30, 30).range_km == pytest.approx(9.9211, rel=1e-3)
    assert fitted(xy, z, 30, 30, weights="pairs").range_km == pytest.approx(8.1270, rel=1e-3)


@pytest.fixture(scope="module")
def field():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 100, (5000, 2))
    return xy, gaussian_field(xy, 8, random) + random.normal(0, 0.7, 5000)


@pytest.mark.parametrize(
    ("shape", "curve"),
    [
        ("exponential", lambda r: 1 - np.exp(-3 * r)),
        ("gaussian", lambda r: 1 - np.exp(-3 * r * r)),
        ("spherical", lambda r: np.where(r < 1, 1.5 * r - 0.5 * r**3, 1)),
    ],
)
def test_the_fit_and_its_least_squares_error_are_scipys(field, shape, curve):
    bins, ours = empirical_variogram(pair_sums(*field, 20, 20).sum(axis=0)), fitted(*field, shape=shape)
    errors = bins.distance_km / np.sqrt(bins.pairs)
    theirs, covariance = curve_fit(
        lambda h, c0, c, a: c0 + c * curve(h / a), bins.distance_km, bins.classical, [0.5, 1, 5], errors
    )
    np.testing.assert_allclose(ours[1:5], [*theirs, np.sqrt(covariance[2, 2])], rtol=1e-3)


def test_there_is_no_range_without_a_sill_correlation_or_pairs(field):
    xy, z = field
    cases = {"no_sill": fitted(xy, z + xy[:, 0]), "few": fitted(xy[:6], z[:6]), "short": fitted(xy, z, 100, 4)}
    for verdict, fit in cases.items():
        assert fit.verdict in (verdict, "flat" if verdict == "short" else "")
        assert np.isnan(fit[1:]).all()
    noise = np.random.default_rng(0).normal(size=(30, 2000))
    assert sum(fitted(xy[:2000], values).verdict == "found" for values in [*noise, *(noise > 1.3) * 1.0]) <= 2


def test_a_trend_lengthens_the_range_and_a_wide_polish_brings_it_back():
    ranges = recovery("numeric", 2, [0, 20]).query("estimator == 'classical'").groupby("radius")["range_km"].mean()
    assert not ranges[0] < 1.3 * HERD_RANGE_KM
    assert ranges[20] == pytest.approx(HERD_RANGE_KM, rel=0.25)
