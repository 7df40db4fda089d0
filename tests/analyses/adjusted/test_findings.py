"""Test that the report's section words proportions as such, and shows the failure of every fit behind its tables."""

from types import SimpleNamespace

import numpy as np
import pytest

from ages import counts_by_age, fit_adjusted, grouped
from car_maps import rook_lattice
from ratemap.analyses.adjusted.figures import adjusted_figures
from ratemap.analyses.adjusted.findings import section
from ratemap.analyses.adjusted.options import Adjusted
from ratemap.inference.fit import fit
from ratemap.io.results import read_csv, write_csv
from sample_maps import squares

SIDES = np.arange(16) % 2
STUDY = SimpleNamespace(options=SimpleNamespace(counts=SimpleNamespace(strata=["age"])))


def reported(folder, per=100, groups=(), **options):
    """Return the tables as they are read back, the section and the figures' headings. One side has 60%, one 80%."""
    trials = np.full((16, 6), 2000)
    cases = np.random.default_rng(0).binomial(trials, 0.6 + 0.2 * SIDES[:, None])
    counts = counts_by_age(cases, trials, trials=True)
    options |= {"standard": "us2000"}
    sides = grouped(side=SIDES) if groups else None
    tables = {}
    for name, table in fit_adjusted(counts, rook_lattice(4, 4), sides, per=per, **options).items():
        if len(table.columns):
            write_csv(table, folder / name)
            tables[name] = read_csv(folder / name)
    figures = adjusted_figures(tables, squares(4, 4), "Study")
    headings = {name: draw().get_suptitle() for name, draw in figures}
    return tables, section(Adjusted(groups=list(groups), **options), tables, STUDY), headings


def fail_first_fit(monkeypatch, module):
    """Make the module's first fit fail. Later ones use the Laplace engine, which stands in for a converged sampler."""
    failures = ["the search was stopped"]

    def failing_fit(*arguments, engine=None, **options):
        posterior = fit(*arguments, **options)
        posterior.failure = failures.pop() if failures else ""
        return posterior

    monkeypatch.setattr(f"ratemap.analyses.adjusted.{module}.fit", failing_fit)


@pytest.mark.parametrize("per", [1, 100])
def test_proportions_are_quoted_in_per_cent_whatever_the_tables_unit(tmp_path, per):
    tables, report, _ = reported(tmp_path, per, groups=["side"])
    assert tables["groups"]["rate"].tolist() == pytest.approx([0.6 * per, 0.8 * per], rel=0.01)
    level, benchmark, groups = report.findings
    assert level.lead.startswith(
        ("The age-adjusted share at ages 35+ was 69.", "The age-adjusted share at ages 35+ was 70.")
    )
    assert level.lead.count("%") == 4
    assert "30 trials' worth" in level.text
    assert benchmark.lead.endswith("% in 8 of 16 areas.")
    assert groups.points[0].startswith(("Group 0: 59.", "Group 0: 60."))
    assert groups.points[0].endswith("%).")
    assert " percentage points (" in groups.text
    sentences = [report.title, report.introduction, *report.captions.values(), *report.methods[:-1]]
    sentences += [part for finding in report.findings for part in (finding.lead, finding.text, *finding.points)]
    assert [text for text in sentences if " rate" in text or " per " in text or "Poisson" in text] == []


def test_a_failed_refit_for_groups_reaches_the_tables_the_report_and_the_figure(tmp_path, monkeypatch):
    fail_first_fit(monkeypatch, "results")
    tables, report, headings = reported(tmp_path, groups=["side"])
    assert tables["fit"]["converged"].all()
    for name in ("groups", "inequality"):
        assert not tables[name]["converged"].any()
    assert tables["groups"]["rate"].isna().all()
    assert report.warnings == ["cases, the refit for groups: NOT CONVERGED: the search was stopped."]
    assert report.findings[-1].lead.startswith("The refit that compares the groups did not converge")
    assert [name for name, heading in headings.items() if "NOT CONVERGED" in heading] == ["groups_cases_side"]


def test_a_failed_approximation_beside_a_sampled_fit_voids_only_the_reliability_and_the_checks(tmp_path, monkeypatch):
    fail_first_fit(monkeypatch, "methods.fits")
    tables, report, headings = reported(tmp_path, engine="nuts", checks=True)
    assert tables["estimates"]["rate"].notna().all()
    assert tables["estimates"]["own_share"].isna().all()
    assert not tables["estimates"]["reliable"].any()
    assert not tables["checks"]["converged"].any()
    assert [warning.split(": ")[:2] for warning in report.warnings] == [
        ["cases, age-adjusted shares", "NOT CONVERGED"],
        ["cases, the predictive checks", "NOT CONVERGED"],
    ]
    assert "Predictive checks" not in [listing.caption for listing in report.diagnostics]
    assert "NOT CONVERGED" in headings["checks_cases"]


def test_a_failed_main_fit_has_no_reliable_estimate_and_no_claim(tmp_path, monkeypatch):
    fail_first_fit(monkeypatch, "methods.fits")
    tables, report, headings = reported(tmp_path)
    assert not tables["fit"]["converged"].any()
    assert not tables["estimates"]["reliable"].any()
    assert [finding.claims for finding in report.findings] == [[]]
    assert all("NOT CONVERGED" in heading for heading in headings.values())
