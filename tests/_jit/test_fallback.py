"""Test that kernels give the same results in plain Python as when they are compiled."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from sample_maps import ROOT

# The scan calls the vector intrinsics, and the block Cholesky factor calls those for LAPACK.
ANALYSES = """\
import json, sys
import numpy as np
if "without intrinsics" in sys.argv:
    sys.modules["ratemap._jit.intrinsics"] = None
import ratemap
from ratemap.inference.linalg.block_cholesky import BlockCholesky
from ratemap.inference.linalg.fronts import plan_fronts
from ratemap.inference.linalg.graph import NeighbourGraph
from car_maps import rook_lattice
from sample_maps import squares

frame = squares(4, 3).assign(cases=[30, 26, 9, 12, 24, 11, 8, 10, 7, 9, 0, 13], expected=12.0)
risks = ratemap.smooth(frame, "cases", expected="expected", method="bym2")[["risk", "lower", "upper"]]
_, clusters = ratemap.scan(frame, "cases", expected="expected", replicates=99, direction="both")
fronts = plan_fronts(NeighbourGraph(rook_lattice(4, 3).adjacency), 2)
factor = BlockCholesky(fronts, np.tile([[5.0, 0.5], [0.5, 6.0]], (12, 1, 1)), np.ones((12, 2)))
results = [risks, clusters.select_dtypes("number"), factor.solve(np.ones((12, 2, 1))), factor.inverse_blocks()]
print(json.dumps(np.concatenate([np.array(result, float).ravel() for result in results]).tolist()))
"""


def run_analyses(*arguments, **environment):
    paths = os.pathsep.join([str(ROOT / "workflow"), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", ANALYSES, *arguments]
    done = subprocess.run(command, env=os.environ | environment | {"PYTHONPATH": paths}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture(scope="module")
def compiled_results():
    results, messages = run_analyses()
    assert "not supported" not in messages
    return results


def test_results_are_the_same_with_compilation_turned_off(compiled_results):
    np.testing.assert_allclose(run_analyses(NUMBA_DISABLE_JIT="1")[0], compiled_results, rtol=1e-7)


def test_a_numba_without_the_private_parts_gives_a_warning_and_the_same_results(compiled_results):
    results, messages = run_analyses("without intrinsics")
    assert "this version of numba is not supported" in messages
    np.testing.assert_allclose(results, compiled_results, rtol=1e-9)
