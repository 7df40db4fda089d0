"""Test that the line under the page's title and the table of parameters say how far the estimates can be trusted."""

import re

import numpy as np
import pandas as pd
import pytest

from ages import counts_by_age, fit_adjusted
from car_maps import rook_lattice
from ratemap.analyses.adjusted.findings import section
from ratemap.config.model import Study
from ratemap.figures.quantity import Quantity
from ratemap.io.results import read_csv, write_csv
from ratemap.report.page import render_report
from ratemap.report.parts import Section, StudyResults
from ratemap.report.risk_tables import parameter_listing


@pytest.fixture(scope="module")
def adjusted_tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("adjusted")
    population = np.full((16, 6), 2000)
    counts = counts_by_age(np.random.default_rng(0).poisson(population / 100), population)
    for name, table in fit_adjusted(counts, rook_lattice(4, 4), None, standard="us2000").items():
        if len(table.columns):
            write_csv(table, folder / name)
    return {path.name: read_csv(path) for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("strata", "analyses", "note"),
    [
        (["age", "sex"], ["adjusted"], "Standardised for age."),
        (["age", "sex"], ["rates"], "Standardised for age and sex."),
        (["age"], ["rates", "adjusted"], "Standardised for age."),
        (
            ["age", "sex"],
            ["rates", "adjusted"],
            "Standardised for age and sex, but the age-adjusted estimates only for age.",
        ),
    ],
)
def test_age_adjusted_rates_are_not_said_to_be_standardised_for_sex(adjusted_tables, strata, analyses, note):
    counts = {"path": "counts.csv", "cases": "y", "population": "n", "strata": strata}
    options = Study(areas={"path": "map.gpkg", "id": "id"}, counts=counts, adjusted={"standard": "us2000"})
    tables = {"geometry/areas": pd.DataFrame({"neighbours": [1] * 16})}
    tables["repairs"] = pd.DataFrame(columns=["level", "file", "message"], dtype=str)
    study = StudyResults("Study", tables, {}, {"inputs": [], "versions": {"ratemap": "0"}, "seed": 1}, options)
    sections = {"adjusted": section(options.adjusted, adjusted_tables, study)}
    sections["rates"] = Section("Rates", "", uses=("expected",))
    page = render_report(study, {name: sections[name] for name in analyses}, None).html
    assert re.search(r'id="privacy">(.*?\.)', page)[1] == note


def test_the_parameters_of_a_fit_that_failed_are_marked():
    fits = pd.DataFrame({"outcome": ["a", "b"], "method": "m", "converged": [True, False]})
    table = pd.DataFrame({"outcome": ["a", "b", ""], "method": "m", "parameter": "rho"}).assign(
        mean=1, lower=0, upper=2
    )
    listing = parameter_listing("Parameters", table, fits, {"m": "BYM2"}, Quantity())
    assert [row["Method"] for row in listing.rows] == ["BYM2", "BYM2 (NOT CONVERGED)", "BYM2 (NOT CONVERGED)"]
