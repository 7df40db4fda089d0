"""The published joint and survival analyses, through the workflow."""

import pytest
import yaml

from ratemap.io.results import read_csv
from running import ratemap
from sample_maps import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results(data, tmp_path_factory):
    """Each study's first method, with its default sampling."""
    folder, config = tmp_path_factory.mktemp("sampled"), yaml.safe_load((ROOT / "resources/published.yaml").read_text())
    studies = {name: config["studies"][name] for name in ("minnesota", "leukaemia", "smoking")}
    studies["minnesota"]["joint"] = {"methods": [{"method": "gmcar", "order": ["lung", "oesophagus"]}]}
    for name in ("leukaemia", "smoking"):
        del studies[name]["survival"]["methods"][1:]
    (folder / "config.yaml").write_text(yaml.safe_dump({"data": str(data), "studies": studies}))
    ratemap("run", cwd=folder)
    return folder / "results"


def parameters(results, analysis):
    fit = read_csv(results / analysis / "fit.csv")
    assert (fit["converged"] & (fit["rhat"] <= 1.01) & (fit["ess"] >= 400)).all()
    return read_csv(results / analysis / "parameters.csv").set_index("parameter")


def test_gmcar_has_the_check_values_within_monte_carlo_error(results):
    estimates = parameters(results, "minnesota/joint")
    checks = {"rho[lung]": 0.63, "rho[oesophagus]": 0.70, "tau[lung]": 32.8, "tau[oesophagus]": 13.8, "eta1": 0.25}
    for name, median in checks.items():
        # A median's standard error is up to 1.7 sd / sqrt(ESS), and the check values have an error of their own.
        error = 1.7 * estimates.loc[name, "sd"] * (2 / estimates.loc[name, "ess"]) ** 0.5
        assert estimates.loc[name, "median"] == pytest.approx(median, abs=3 * error), name
    assert estimates.loc["eta1", "lower"] > 0
    assert "maps are clearly related" in (results / "minnesota/report.html").read_text()


def test_leukaemia_is_within_three_tenths_of_an_sd_of_the_published_coefficients(results):
    estimates = parameters(results, "leukaemia/survival")["mean"]
    published = {
        "age": (0.05043, 0.00333),
        "sex": (0.1187, 0.1109),
        "wbc": (0.006219, 0.00074),
        "tpi": (0.06022, 0.0156),
    }
    for name, (mean, sd) in published.items():
        assert estimates[f"beta[{name}]"] == pytest.approx(mean, abs=0.3 * sd), name
    criteria = read_csv(results / "leukaemia/survival/fit.csv").loc[0, ["dic", "waic"]]
    assert criteria.tolist() == pytest.approx([11899.46, 11899.84], abs=1.5)


def test_the_smoking_study_runs_from_its_table_and_graph(results):
    estimates = parameters(results, "smoking/survival")
    assert estimates.loc["cure_fraction", ["median", "lower", "upper"]].tolist() == pytest.approx(
        [0.68, 0.59, 0.75], abs=0.025
    )
    areas = read_csv(results / "smoking/survival/areas.csv")
    assert (areas["frailty"].count(), (areas["subjects"] == 0).sum()) == (81, 30)
    assert "never have the event" in (results / "smoking/report.html").read_text()
