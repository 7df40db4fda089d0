"""A refit that fails is reported in its table and in the report, although the model's main fit has converged."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ages import grouped
from joint_maps import counts_table, grid_map
from ratemap.analyses.rates.comparisons import compare_outcomes
from ratemap.analyses.rates.findings import section
from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.posteriors import model_checks, model_draws
from ratemap.analyses.rates.results import autocorrelation, estimate_rates
from ratemap.ingest.options import CountsSource
from ratemap.io.results import concat_tables, read_csv, write_csv
from ratemap.report.parts import StudyResults
from ratemap.smoothers.interface import Setting
from running import ratemap, write_config
from sample_maps import squares

SIDE = np.arange(36) % 2
CASES = np.random.default_rng(0).poisson(40 * (1 + SIDE))
RATES = {"methods": ["raw", "bym2"], "groups": ["side"], "benchmark": "study", "checks": True, "draws": True}
# With no step allowed and no importance sample to fall back on, the block engine cannot find the mode.
CRIPPLING = {
    "ratemap.inference.laplace.blocks.search._MAX_STEPS": 0,
    "ratemap.inference.laplace.blocks.design.COSTLY": 0,
}
FAILURE = "NOT CONVERGED: the search for the hyperparameters did not settle"


@pytest.fixture
def crippled(monkeypatch):
    for name, value in CRIPPLING.items():
        monkeypatch.setattr(name, value)


def results(folder):
    """Return the tables of `rates` as they are read back from their files, and the draws."""
    options = Rates(**RATES)
    setting = Setting(grid_map(6, 6))
    counts = counts_table({"flu": CASES}, {"flu": np.full(36, 60.0)}).assign(population=6000)
    estimates = concat_tables([estimate_rates(method, counts, setting, 1.0, 1000) for method in options.methods])
    draws, fits = model_draws(options.models, counts, setting)
    tables = {
        **estimates._asdict(),
        **compare_outcomes(options, counts, None, grouped(side=SIDE), setting, 1000, 1)._asdict(),
        **model_checks(options.models, counts, setting)._asdict(),
        "draws": fits,
        "autocorrelation": autocorrelation(counts, setting.geography, 0, "study"),
    }
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    return {name: read_csv(folder / f"{name}.csv") for name in tables}, draws


def section_of(tables):
    counts = CountsSource(cases="y", population="n")
    return section(Rates(**RATES), tables, StudyResults("", {}, {}, {}, SimpleNamespace(counts=counts, by_area=counts)))


def comparisons_in(report):
    """Return the texts of the findings on the groups and on the benchmark."""
    texts = [finding.text for finding in report.findings if "groups of side" in finding.lead or "whole" in finding.lead]
    assert len(texts) == 2
    return texts


def test_converged_refits_give_the_findings_even_from_tables_without_the_column(tmp_path):
    tables, draws = results(tmp_path)
    assert all(table["converged"].all() for table in tables.values() if "converged" in table)
    assert not draws.warning
    older = {name: tables[name].drop(columns=["converged", "warning"]) for name in ("groups", "benchmarks", "checks")}
    for report in (section_of(tables), section_of(tables | older)):
        assert not report.warnings
        assert all("BYM2" in text for text in comparisons_in(report))


@pytest.mark.usefixtures("crippled")
def test_a_failed_refit_is_in_its_table_and_the_report_and_supports_no_finding(tmp_path):
    tables, draws = results(tmp_path)
    assert tables["fit"]["converged"].all()
    for name in ("groups", "inequality", "benchmarks", "checks", "left_out", "draws"):
        assert tables[name]["converged"].tolist() == (tables[name]["method"] == "raw").tolist(), name
    assert tables["groups"].query("method == 'bym2'")["warning"].str.startswith(FAILURE).all()
    assert draws.warning.startswith(f"flu, bym2: {FAILURE}")

    report = section_of(tables)
    assert [warning.partition(f": {FAILURE}")[0] for warning in report.warnings] == [
        f"flu, BYM2, refit for {name}" for name in ("groups", "benchmarks", "checks", "draws")
    ]
    assert all("the raw counts" in text for text in comparisons_in(report))
    assert "Predictive checks" not in [listing.caption for listing in report.diagnostics]
    assert [view.method.key for view in report.views if "benchmark" in view.layers] == ["raw"]


@pytest.mark.slow
def test_a_failed_refit_reaches_the_files_of_a_run(tmp_path, monkeypatch):
    lines = [f"import {name.rpartition('.')[0]}; {name} = {value}" for name, value in CRIPPLING.items()]
    (tmp_path / "startup").mkdir()
    (tmp_path / "startup/sitecustomize.py").write_text("\n".join(lines))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "startup"), prepend=os.pathsep)
    squares(6, 6).assign(y=CASES, n=6000, side=SIDE).to_file(tmp_path / "map.gpkg")
    study = {"areas": {"path": "map.gpkg", "id": "id"}, "counts": {"cases": "y", "population": "n"}, "rates": RATES}
    write_config(tmp_path, study)
    ratemap("run", cwd=tmp_path)
    groups = pd.read_csv(tmp_path / "results/mine/rates/groups.csv")
    assert groups.groupby("method")["converged"].all().to_dict() == {"bym2": False, "raw": True}
    page = (tmp_path / "results/mine/report.html").read_text()
    assert all(f"refit for {name}: {FAILURE}" in page for name in ("groups", "benchmarks", "checks", "draws"))
