"""Test the figures of a surface."""

import numpy as np
import pandas as pd

from ratemap.analyses.surface.figures import surface_figures
from ratemap.analyses.surface.options import SurfaceMethod
from sample_maps import squares


def test_an_area_without_a_measurement_is_not_said_to_lack_a_count():
    outlines = squares(2, 2)
    status = ["observed"] * 3 + ["missing"]
    tables = {
        "areas": pd.DataFrame({"outcome": "radon", "status": status, "value": [1, 2, 3, np.nan], "unit": "pCi/L"}),
        "nodes": pd.DataFrame({"outcome": ["radon"]}),
        "fit": pd.DataFrame({"outcome": ["radon"], "method": "normal"}),
    }
    name, draw = next(surface_figures(tables, outlines, None, [SurfaceMethod(method="normal")], "Simulated"))
    assert name == "raw_radon"
    assert [text.get_text() for text in draw().legends[0].get_texts()] == ["No value; any colour is a prediction"]
