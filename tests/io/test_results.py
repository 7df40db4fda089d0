"""Writing and reading result files."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import example, given
from hypothesis import strategies as st

from ratemap.io.draws import Draws, write_draws
from ratemap.io.results import atomic_file, read_csv, write_csv
from ratemap.io.stacks import read_stack, write_stack

pytestmark = pytest.mark.usefixtures("here")


@given(st.text("=+-@'1a ,\"é", min_size=1), st.floats(allow_nan=False))
@example("NA", 0.1 + 0.2)
@example("01001", 1e-300)
def test_text_and_numbers_survive_a_result_table(text, number):
    write_csv(pd.DataFrame({"id": [text], "risk": [number]}), "table.csv")
    assert read_csv("table.csv").iloc[0].tolist() == [text, number]


def test_a_spreadsheet_would_not_run_a_users_text():
    write_csv(pd.DataFrame({"name": ["=1+1", "@a", "+a", "-a", "-1"], "x": -1.5}), "table.csv")
    with Path("table.csv").open() as file:
        assert list(csv.reader(file))[1:] == [[name, "-1.5"] for name in ("'=1+1", "'@a", "'+a", "'-a", "-1")]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(here):
    Path("result").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_file("result") as partial:
        partial.write_text("half")
        partial.write_text(str(1 / 0))
    assert [path.read_text() for path in here.iterdir()] == ["old"]


def test_a_stack_is_an_ordinary_npy_file_read_in_batches():
    stack = np.random.default_rng(0).normal(size=(250, 2, 7))
    write_stack(np.array_split(stack, 9), stack.shape, "stack.npy")
    np.testing.assert_array_equal(np.load("stack.npy"), stack)
    batches = list(read_stack(["stack.npy"], ()))
    assert len(batches) > 1
    np.testing.assert_array_equal(np.concatenate(batches), stack)


@pytest.mark.parametrize("warning", ["", "NOT CONVERGED"])
def test_the_warning_of_stored_draws_reaches_the_netcdf_file(warning):
    Draws("risk", {"area": ["01", "02"]}, np.array([[0.5, 2.0]]), warning).save("draws.npz")
    write_draws(Draws.load("draws.npz"), "draws.nc")
    posterior = xarray.load_dataset("draws.nc", group="posterior")
    assert posterior["risk"].sel(area="02").item() == 2
    assert posterior.attrs.get("warning", "") == warning
