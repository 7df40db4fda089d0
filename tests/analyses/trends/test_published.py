"""Test the fits against those of CARBayesST 4.0, and against long runs of the sampler."""

import numpy as np
import pandas as pd
import pytest

from panels import counts_of, fit_trends, grid, real_panel

INVERSE_GAMMA = {"gamma": [1, 0.01]}


def reference_gaps(tables, file):
    """Return each cell's differences from the reference in its mean and its limits, in the reference's sds."""
    theirs = pd.read_csv(file, dtype={"id": str}).sort_values(["year", "id"])
    ours, sd = tables.estimates, theirs["sd"].to_numpy()
    ends = abs(ours[["lower", "upper"]].to_numpy() - theirs[["q025", "q975"]].to_numpy()).max(axis=1)
    return abs(ours["risk"].to_numpy() - theirs["mean"].to_numpy()) / sd, ends / sd


@pytest.mark.parametrize("priors", [{}, {"tau": INVERSE_GAMMA}], ids=["our priors", "theirs"])
def test_glasgow_has_the_published_parameters_and_the_reference_cells(data, priors):
    geography, column = real_panel(data / "glasgow_respiratory")
    counts, covariates = counts_of(column("observed"), column("expected")), ("jsa", "price", "pm10")
    tables = fit_trends(
        {"method": "ar1", "priors": priors}, counts, geography, {name: column(name) for name in covariates}
    )
    parameters = tables.parameters.set_index("parameter")
    published = {"beta[pm10]": 0.0334, "beta[jsa]": 0.0673, "beta[price]": -0.1944, "rho": 0.5677, "rho_time": 0.756}
    for name, mean in (published | {"sigma": 0.0588**0.5}).items():
        ours, sd = parameters.loc[name, ["mean", "sd"]]
        print(f"{name}: {ours:.4f}, {(ours - mean) / sd:.2f} sd")
        assert ours == pytest.approx(mean, abs=0.5 * sd), name
    means, ends = reference_gaps(tables, data / "glasgow_respiratory/reference/carbayesst_ar1_cells.csv")
    print(f"cells: means {means.max():.2f} sd, ends {ends.max():.2f}; DIC {tables.fit['dic'][0]:.1f}")
    assert means.max() < 0.2
    assert ends.max() < 0.5
    assert tables.fit["dic"][0] == pytest.approx(10_387.77, abs=5)


def test_ohio_has_the_reference_cells(data):
    """The reference's periods have a Leroux effect with rho near 1, for which the walk stands."""
    geography, column = real_panel(data / "ohio_lung")
    priors = dict.fromkeys(["tau", "tau_time", "tau_interaction"], INVERSE_GAMMA)
    method = {"method": "anova", "space": "leroux", "interaction": "independent", "priors": priors}
    tables = fit_trends(method, counts_of(column("observed"), column("expected")), geography)
    means, ends = reference_gaps(tables, data / "ohio_lung/reference/carbayesst_anova_cells.csv")
    print(f"cells: means {means.max():.2f} sd, ends {ends.max():.2f}; DIC {tables.fit['dic'][0]:.1f}")
    assert means.max() < 0.2
    assert ends.max() < 0.5
    overall = column("observed").sum(axis=0) / column("expected").sum(axis=0)
    assert ((tables.overall["lower"] < overall) & (overall < tables.overall["upper"])).all()


def test_glasgow_sales_are_fitted_as_proportions(data):
    geography, column = real_panel(data / "glasgow_sales")
    tables = fit_trends("ar1", counts_of(column("sales"), column("stock"), trials=True), geography)
    parameters = tables.parameters.set_index("parameter")
    for name, mean in {"sigma": 0.2562**0.5, "rho": 0.913, "rho_time": 0.9044}.items():
        ours, sd = parameters.loc[name, ["mean", "sd"]]
        print(f"{name}: {ours:.4f}, {(ours - mean) / sd:.2f} sd")
        assert ours == pytest.approx(mean, abs=sd), name
    assert tables.fit["waic"][0] == pytest.approx(22_360, abs=15)
    overall = 100 * column("sales").sum(axis=0) / column("stock").sum(axis=0)
    np.testing.assert_allclose(tables.overall["rate"], overall, rtol=0.005)
    assert np.corrcoef(grid(tables, "rate").ravel(), (column("sales") / column("stock")).ravel())[0, 1] > 0.98


def assert_engines_agree(method, counts, geography, draws=4000):
    ours = fit_trends(method, counts, geography)
    sampling = {"chains": 2, "draws": draws, "tune": 1000}
    sampled = fit_trends(method | {"engine": "nuts", "sampling": sampling}, counts, geography)
    gaps = {}
    for name, middle in {"estimates": "risk", "overall": "risk", "areas": "change_pct"}.items():
        fast, other = (getattr(tables, name) for tables in (ours, sampled))
        sd = other["sd"] if "sd" in other else (other["upper"] - other["lower"]) / 3.92
        gaps[name] = [(abs(fast[column] - other[column]) / sd).max() for column in (middle, "lower", "upper")]
    print(
        method,
        {name: np.round(by_column, 2).tolist() for name, by_column in gaps.items()},
        sampled.fit.iloc[0][["rhat", "ess"]].tolist(),
    )
    assert ours.fit["converged"].all()
    assert sampled.fit["converged"].all()
    assert max(by_column[0] for by_column in gaps.values()) < 0.2
    assert max(max(by_column[1:]) for by_column in gaps.values()) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("interaction", ["independent", "time", "space", "both"])
@pytest.mark.parametrize("study", ["new_mexico_brain", "ohio_lung"])
def test_each_interaction_agrees_with_a_long_run_of_the_sampler(data, study, interaction):
    geography, column = real_panel(data / study)
    counts = counts_of(column("observed"), column("expected"))
    assert_engines_agree({"method": "anova", "interaction": interaction}, counts, geography)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "trials"), [("ar1", False), ("linear", False), ("anova", True)])
def test_the_engines_agree_on_suppressed_counts_and_two_connected_components(data, method, trials):
    """Glasgow's counts are thinned to about 8 a cell."""
    geography, column = real_panel(data / "glasgow_respiratory")
    cases = np.random.default_rng(0).binomial(column("observed").astype(int), 0.1)
    exposure = np.ceil(np.maximum(0.4 * column("expected"), cases)) if trials else 0.1 * column("expected")
    assert_engines_agree({"method": method}, counts_of(cases, exposure, suppress_to=4, trials=trials), geography, 8000)
