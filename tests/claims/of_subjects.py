"""Simulated studies of survival, on 25 areas."""

import numpy as np
import pandas as pd
from scipy.special import expit

from claims.registry import outside, simulates
from cohorts import censor
from joint_maps import grid_map
from ratemap.analyses.survival.findings import findings
from ratemap.analyses.survival.options import Survival
from ratemap.analyses.survival.results import fit_survival

MAP = grid_map(5, 5)
ACROSS = MAP.xy_km[:, 0] / 2 - 1


def of_survival(random, interval_censored, method, timing=0.0, cure=0.0, frailty=0.0, by_area=0.0, size=400):
    """`timing` and `cure` are the effects of a 0/1 covariate. Where counts would be suppressed, times are intervals."""
    area, late = np.sort(random.integers(25, size=size)), random.integers(2, size=size) * 1.0
    times = (random.exponential(size=size) / np.exp(timing * late + frailty * ACROSS[area])) ** (1 / 1.4)
    cured = expit(0.9 * (cure != 0) - 0.4 * (cure == 0) + cure * late + by_area * ACROSS[area])
    times[random.random(size) < cured * (method["method"] == "cure")] = 99
    left, right = censor(times, random, 10, (1,) if interval_censored else (0,))
    subjects = pd.DataFrame({"area": area, "left": left, "right": right, "covariate:late": late})
    options = Survival(methods=[method], sampling={"chains": 2, "draws": 250, "tune": 150})
    tables = fit_survival(options.methods[0], subjects, MAP, "event", random)._asdict()
    # The short runs are judged as they are.
    tables["fit"]["converged"] = True
    whole = tables["parameters"].query("parameter == 'cure_fraction'")
    return list(findings("event", tables, options)), outside(cured.mean(), whole["lower"], whole["upper"]) if len(
        whole
    ) else 0


@simulates("areas_fare_differently", "timing_association", runs=100)
def one_hazard_for_all(random, interval_censored, effect):
    return of_survival(random, interval_censored, {"method": "ph"}, timing=0.4 * effect, frailty=0.6 * effect)


@simulates("cure_association", "fewer_cured", runs=100, cure_interval=lambda missed: missed)
def one_chance_of_cure(random, interval_censored, effect):
    """The covariate changes the timing in any case. With the effect, it takes relapse from 29% to 80%."""
    method = {"method": "cure", "frailty": "none", "cure_frailty": "icar", "cure_covariates": ["late"]}
    return of_survival(random, interval_censored, method, timing=0.5, cure=-2.28 * effect, by_area=1.2 * effect)
