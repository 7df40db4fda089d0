"""Run an audit in memory."""

import numpy as np

from ratemap.analyses.audit.methods.replicates import CALIBRATING, DATA, SCORED, TRUTH, draw_replicates
from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.analyses.audit.methods.scores import score
from ratemap.smoothers.registry import prepare_smoother


def gaussian(design):
    """Return the scenario that a Gaussian design's model describes."""
    return Scenario(design, design.gaussian.tau, design.gaussian.range_km)


def audit_of(scenario, method, pattern="independent", replicates=1000, study="test", top=0.1, batch=100):
    """Return one method's scores in one scenario and spatial pattern."""
    drawn = np.array(list(draw_replicates([scenario], [pattern], 1, study, range(1, replicates + 1))))[:, :, 0, :, 0]
    smoother = prepare_smoother(method, scenario.design)
    true_values, scored, calibrating = (
        np.split(maps, range(batch, replicates, batch))
        for maps in (
            drawn[:, TRUTH, SCORED],
            *(smoother.smooth(drawn[:, DATA, half], 2) for half in (SCORED, CALIBRATING)),
        )
    )
    return score(smoother, scenario, pattern, top, lambda: calibrating, zip(true_values, scored, strict=True))
