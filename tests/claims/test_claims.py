"""Every kind of claim in the report has a measured error, and a row in the manual."""

import ast
import re

import pytest
from scipy.stats import binom

from claims import of_counts, of_places, of_subjects  # noqa: F401
from claims.registry import SIMULATIONS, claim_rates
from sample_maps import ROOT

ROWS = re.findall(
    r"^\| `(\w+)` \|.*\| ([\d.%, ]+) \| ([\d.%, ]+) \|$",
    (ROOT / "docs/validation.md").read_text().partition("\n## The report's claims")[2].partition("\n## ")[0],
    re.M,
)


def calls(name):
    """Yield the location and the keywords of each call in the library to a function of this name."""
    for file in (ROOT / "workflow/ratemap").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == name:
                yield f"{file.name}:{node.lineno}", [keyword.arg for keyword in node.keywords]


def test_every_finding_says_what_it_asserts_and_each_claim_has_a_simulation_and_a_row():
    assert [place for place, keywords in calls("Finding") if "claims" not in keywords] == []
    claims = {claim for _, keywords in calls("claims_made") for claim in keywords}
    assert claims == set(SIMULATIONS) == {claim for claim, _, _ in ROWS}


@pytest.mark.slow
@pytest.mark.parametrize("claim", SIMULATIONS)
def test_a_claim_is_seldom_made_where_it_is_false_and_as_often_as_the_manual_says_where_it_is_true(claim):
    measured = [claim_rates(claim, simulation) for simulation in SIMULATIONS[claim]]
    print("\n", claim, [f"{wrong:.1%} {right:.0%}" for wrong, right in measured])
    for simulation, (wrong, _) in zip(SIMULATIONS[claim], measured, strict=True):
        assert wrong * simulation.runs <= binom.ppf(0.99, simulation.runs, 0.05)
    stated = next([re.findall(r"[\d.]+", cell) for cell in cells] for name, *cells in ROWS if name == claim)
    assert [100 * wrong for wrong, _ in measured] == pytest.approx(list(map(float, stated[0])), abs=3)
    assert [100 * right for _, right in measured] == pytest.approx(list(map(float, stated[1])), abs=12)
