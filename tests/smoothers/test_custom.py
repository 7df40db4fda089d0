"""A user's own function as a smoother."""

import re
import sys

import numpy as np
import pytest

from ratemap.errors import InputError
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import parse_method, prepare_smoother
from sample_maps import ROOT, lattice, points

DESIGN = Design(points(lattice(3, 1), [(0, 1), (1, 2)]), np.array([1.0, 2.0, 5.0]))


@pytest.fixture
def smooth(here, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(code, method="mine:f", maps=((3, 1, 4),), **entry):
        (here / "mine.py").write_text(code)
        return prepare_smoother({"method": method, **entry}, DESIGN).smooth(np.array(maps))

    yield run
    sys.modules.pop("mine", None)


def test_the_manuals_example_gives_its_formula(smooth):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/audit.md").read_text(), re.S)[1]
    estimates = smooth(code, "mine:window", options={"own_weight": 2})
    np.testing.assert_allclose(estimates[0], [(6 + 1) / (2 + 2), (3 + 2 + 4) / (1 + 4 + 5), (1 + 8) / (2 + 10)])


def test_a_function_that_works_in_place_or_at_random_gives_each_map_the_same_result(smooth):
    code = "def f(cases, expected, random):\n    expected *= 2\n    return cases / expected + random.random()"
    first, _, again = smooth(code, maps=[(3, 1, 4), (1, 1, 1), (3, 1, 4)])
    np.testing.assert_array_equal(first, again)


@pytest.mark.parametrize(
    ("code", "method", "message"),
    [
        ("", "absent:f", "there is no absent.py in"),
        ("def smooth(cases): ...", "mine:smoth", "no function 'smoth'. Did you mean 'smooth'"),
        ("def f(counts): ...", "mine:f", "missing a required argument: 'counts'. ratemap passes cases"),
        ("def f(cases)", "mine:f", "SyntaxError.*mine.py, line 1"),
        ("\nimport absent", "mine:f", "mine.py, line 2: .* No module named 'absent'"),
        ("def f(cases):\n    return cases[7]", "mine:f", "mine.py, line 2: .* IndexError"),
        ("def f(cases): ...", "mine:f", "must return 3 numbers"),
        ("def f(cases): return cases - 2", "mine:f", "returned -1 for 000001"),
        ("def f(cases): return cases * float('nan')", "mine:f", "returned nan"),
    ],
)
def test_a_mistake_in_the_function_is_named(smooth, code, method, message):
    with pytest.raises(InputError, match=message):
        smooth(code, method)


def test_a_file_name_is_not_a_module():
    with pytest.raises(ValueError, match=r"without \.py"):
        parse_method("mine.py:f")
