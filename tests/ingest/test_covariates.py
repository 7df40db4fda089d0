import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratemap.config.model import Study
from ratemap.ingest.covariates import read_covariates
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.runtime.check import check_study
from sample_maps import said

ROWS = {"id": list("abcde"), "y": [3, 0, 7, 2, 5], "n": [100] * 5, "u": [1, 2, 4, 8, 9], "v": [5, 3, 4, 1, 9]}


def study(folder, rows, covariates=("u", "v"), methods=("iid",), **counts):
    pd.DataFrame({"id": list("abcde"), "own": [9, 8, 7, 6, 4.5]}).to_csv(folder / "areas.csv", index=False)
    pd.DataFrame(rows).to_csv(folder / "counts.csv", index=False)
    source = {"path": str(folder / "counts.csv"), "cases": "y", "population": "n", "covariates": covariates, **counts}
    areas = {"path": str(folder / "areas.csv"), "id": "id"}
    return Study(areas=areas, counts=source, rates={"methods": list(methods)})


@given(st.lists(st.floats(-1e9, 1e9), min_size=5, max_size=5), st.permutations(range(10)))
def test_covariates_are_joined_by_id_from_either_file(tmp_path_factory, values, order):
    rows = pd.DataFrame(ROWS | {"u": values}).merge(pd.DataFrame({"sex": ["f", "m"]}), how="cross").iloc[order]
    given = study(tmp_path_factory.mktemp("covariates"), rows, ["own", "u"], strata=["sex"], decimal=".")
    covariates = read_covariates(given.counts, read_areas(given.areas, Record()), Record()).by_area
    np.testing.assert_allclose(covariates.to_numpy().T, [[9, 8, 7, 6, 4.5], values], rtol=1e-14)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"u": [2] * 5}, "column 'u': the covariate is 2 in every area"),
        ({"u": [2, 2, 2, 2, 3], "y": [3, 0, 7, 2, None]}, "is 2 in every area with a count"),
        ({"v": [99, 98, 96, 92, 91]}, "column 'v': the covariate is collinear with 'u'"),
        ({"u": [1, 2, None, 8, 9]}, "column 'u': the covariate has no value for c"),
        ({"u": ["rural", "urban", "rural", "rural", "urban"]}, "for categories, give a column of 0 and 1"),
        ({"u": [1, 2, "4o", 8, 9]}, "line 4: '4o' cannot be read as a number"),
        ({"y": [0] * 5}, "y has no cases in any area"),
    ],
)
def test_what_cannot_be_estimated_is_named(tmp_path, changed, message):
    assert message in "\n".join(check_study(study(tmp_path, ROWS | changed))[1].problems)


def test_a_covariate_that_varies_within_an_area_is_refused(tmp_path):
    rows = pd.concat([pd.DataFrame(ROWS | {"sex": "f"}), pd.DataFrame(ROWS | {"sex": "m", "u": [1, 2, 5, 8, None]})])
    (problem,) = check_study(study(tmp_path, rows, strata=["sex"]))[1].problems
    assert "column 'u', lines 4, 9: the covariate varies within c." in problem


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        ({"u": [1, 2, -9999, 8, 9]}, {}, "'u' is -9999 in c"),
        ({"v": [1, 2.1, 4, 8, 9]}, {}, "'v' is nearly collinear with 'u'"),
        ({"u": [1, 2, 4, 8, None], "y": [3, 0, 7, 2, None]}, {}, "neither a count nor a value of 'u' (e)"),
        ({}, {"methods": ["eb", {"method": "iid", "covariates": ["u"]}]}, "No method uses the covariate 'v'"),
        ({"n": [0, 100, 100, 100, 100]}, {"least_denominator": 10}, "Raised 1 value in column 'n' to 10"),
    ],
)
def test_what_is_doubtful_is_said(tmp_path, changed, options, message):
    record = check_study(study(tmp_path, ROWS | changed, **options))[1]
    assert not record.problems
    assert message in said(record)
