"""The geometry's kernels as plain Python, which is how they are debugged."""

import os
import subprocess
import sys

SCRIPT = """
import numpy as np
import shapely
from scipy.special import ndtr

from ratemap.geometry.moments import polygon_moments
from ratemap.geometry.overlap import edges_of, overlap_proportions
from ratemap.geometry.strips import Strips, run_near
from ratemap.geometry.weights import log_weights

square = np.array([shapely.box(0, 0, 2, 2)])
triangle = np.array([shapely.Polygon([(0, 0), (3, 0), (0, 3)])])
assert np.isclose(overlap_proportions(edges_of(square), edges_of(triangle))[0, 0], 3.5 / 4)

moments = polygon_moments(square)
for x, bandwidth in [(1, 1), (0, 1), (9, 1), (1, 0.1), (1, 50)]:
    mass = (ndtr((2 - x) / bandwidth) - ndtr(-x / bandwidth)) * (2 * ndtr(1 / bandwidth) - 1)
    weight = np.exp(log_weights(moments, "kernel", np.array([[x, 1]]), bandwidth))
    assert np.isclose(weight, mass * 2 * np.pi * bandwidth**2 / 4, rtol=1e-3, atol=0)
places = np.array([[1, 1], [2 + np.sqrt(5.991 / 3), 1]])
assert np.allclose(log_weights(moments, "ellipse", places, 1)[:, 0], [0, -0.5])
for kind in ("kernel", "ellipse"):
    assert np.allclose(log_weights(polygon_moments(shapely.points([[0, 0]])), kind, np.zeros((1, 2)), 1), 0)

assert run_near(Strips.of(np.array([[0.0, 0], [1, 0], [5, 0]]), 2), 0, 0) == (0, 2)
"""


def test_the_kernels_give_the_closed_forms_with_compilation_disabled():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT], env=environment, check=True)
