"""Test Michigan's heart attack deaths of 1988 against RSTr 1.1.4, the direct rates and the sampler."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ages import US_1980, counts_by_age, fit_adjusted, michigan, standard_1980
from panels import real_map

RANGES = {"35-64": 3, "all": 6}


@pytest.fixture(scope="module")
def fit(data, tmp_path_factory):
    options = {"standard": standard_1980(tmp_path_factory.mktemp("michigan")), "ages": list(RANGES)}
    geography = real_map(data / "michigan_heart")
    return lambda suppressed=None, **more: fit_adjusted(
        counts_by_age(*michigan(data), suppressed), geography, **options, **more
    )


@pytest.mark.parametrize("ages", RANGES)
def test_the_rates_are_as_near_to_rstrs_as_its_models_are_to_one_another(data, fit, ages):
    ours = fit()["estimates"].query("ages == @ages")
    span, theirs = ours["age_span"].iloc[0], {}
    for name in ("car_1988", "rcar_1988", "mcar_1988", "mstcar"):
        rows = pd.read_csv(data / f"michigan_heart/reference/rstr_{name}.csv")
        rows = rows[(rows["year"] == 1988) & (rows["ages"] == span)]
        theirs[name] = np.log(rows.sort_values("id")["mean"].to_numpy())
    apart = [np.sqrt(np.mean((first - other) ** 2)) for first, other in combinations(theirs.values(), 2)]
    from_ours = {name: np.sqrt(np.mean((np.log(ours["rate"]) - logs) ** 2)) for name, logs in theirs.items()}
    print(ages, "theirs:", np.round(apart, 3), "ours:", {name: round(float(gap), 3) for name, gap in from_ours.items()})
    print("reliable:", ours["reliable"].mean())
    assert max(from_ours.values()) <= max(apart)


@pytest.mark.parametrize("ages", RANGES)
def test_large_counties_keep_their_direct_rates_and_small_ones_are_not_called_reliable(data, fit, ages):
    ours, weights = fit()["estimates"].query("ages == @ages"), US_1980[: RANGES[ages]] / US_1980[: RANGES[ages]].sum()
    cases, population = (values[:, : RANGES[ages]] for values in michigan(data))
    direct, se = 1e5 * (cases / population) @ weights, 1e5 * np.sqrt((cases / population**2) @ weights**2)
    large = cases.sum(axis=1) >= 150
    print(ages, "large counties, over their direct rates:", (ours["rate"].to_numpy()[large] / direct[large]).round(3))
    # Younger ages borrow from the older ones, so they need only lie within the direct rate's interval.
    assert (abs(ours["rate"] - direct) / se).to_numpy()[large].max() < (1 if ages == "all" else 1.96)
    assert ours["own_share"].to_numpy()[large].min() > 0.5
    assert ours["reliable"].to_numpy()[large].all()
    assert not ours["reliable"].to_numpy()[cases.sum(axis=1) < 4].any()


@pytest.mark.slow
@pytest.mark.parametrize("suppressed", [None, (1, 9)])
def test_the_fit_agrees_with_a_long_run_of_the_sampler(fit, suppressed, monkeypatch):
    # More than the usual draws, so that their own error does not pass for the approximation's.
    monkeypatch.setattr("ratemap.analyses.adjusted.methods.fits.DRAWS", 8000)
    ours, sampled = fit(suppressed), fit(suppressed, engine="nuts", sampling={"chains": 2, "draws": 4000})
    assert sampled["fit"]["converged"].all()
    for name in ("estimates", "by_age"):
        first, other = ours[name], sampled[name]
        sd = other["sd"] if "sd" in other else (other["upper"] - other["lower"]) / 3.92
        gaps = [(abs(first[column] - other[column]) / sd).max() for column in ("rate", "lower", "upper")]
        print(suppressed, name, np.round(gaps, 2))
        assert gaps[0] < 0.2
        assert max(gaps[1:]) < 0.5
