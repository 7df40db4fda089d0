"""Simulated subjects, and the survival functions as the method page writes them."""

import numpy as np
import pandas as pd
from scipy import stats

from ratemap.analyses.survival.results import fit_survival
from ratemap.inference.options import Sampling
from ratemap.io.individual_sources import SubjectsSource
from ratemap.io.inputs.subjects import read_subjects
from ratemap.io.record import Record
from sample_maps import geography_of

BASELINES = {
    "weibull": stats.weibull_min,
    "loglogistic": stats.fisk,
    "lognormal": lambda k, scale: stats.lognorm(1 / k, scale=scale),
}


def survival(method, time, eta, shape, scale, cured=0.0):
    base = BASELINES[method.baseline if method.baseline in BASELINES else "lognormal"](shape, scale=scale)
    if method.method == "aft":
        return base.sf(time / np.exp(eta))
    if method.method == "po":
        return base.sf(time) / (base.sf(time) + np.exp(eta) * base.cdf(time))
    uncured = base.sf(time) ** np.exp(eta)
    return cured ** (1 - uncured) if method.latent == "poisson" else cured + (1 - cured) * uncured


def censor(times, random, follow_up=6.0, kinds=(0, 1, 2)):
    """Return the intervals' ends. By turns a time is exact, between yearly visits, or before or after one visit."""
    end, kind = random.uniform(0.6, 1, len(times)) * follow_up, np.resize(kinds, len(times))
    visit = random.uniform(0.2, 2, len(times))
    left = np.select([kind == 0, kind == 1], [times, np.floor(times)], np.where(times < visit, 0, visit))
    right = np.select([kind == 0, kind == 1], [times, np.ceil(times)], np.where(times < visit, visit, np.inf))
    late = (kind < 2) & (times > np.floor(end))
    return np.where(late, np.floor(end), left), np.where(late, np.inf, right)


def cohort(method, frailty, size, random, beta=0.5, cured=0.35, shapes=1.4, **censoring):
    area, x = np.sort(random.integers(len(frailty), size=size)), random.normal(size=size)
    chance, low, high = random.uniform(size=size), np.full(size, -12.0), np.full(size, 6.0)
    shape, cured = np.broadcast_to(shapes, len(frailty))[area], cured * (method.method == "cure")
    for _ in range(30):
        middle = (low + high) / 2
        later = survival(method, np.exp(middle), beta * x + frailty[area], shape, 1.5, cured) > chance
        low, high = np.where(later, middle, low), np.where(later, high, middle)
    left, right = censor(np.exp(low), random, **censoring)
    return pd.DataFrame({"area": area, "left": left, "right": right, "covariate:x": x})


def fitted(method, subjects, geography, draws=300, threads=1):
    method = method.model_copy(update={"sampling": Sampling(chains=2, draws=draws, tune=200)})
    return fit_survival(method, subjects, geography, "event", np.random.default_rng(0), threads)


def leukaemia(data):
    folder = data / "leukaemia_nw_england"
    geography = geography_of(
        folder / "districts.gpkg", "district", crs="km", neighbours={"path": str(folder / "adjacency.csv")}
    )
    source = {"area": "district", "time": "time", "event": "cens", "covariates": ["age", "sex", "wbc", "tpi"]}
    return read_subjects(
        SubjectsSource(path=str(folder / "patients.csv"), **source), geography.ids, "", Record()
    ), geography


def smoking(data):
    folder = data / "minnesota_smoking"
    geography = geography_of(folder / "regions.csv", "region", neighbours={"path": str(folder / "adjacency.csv")})
    source = {"area": "region", "left": "time_left", "right": "time_right"}
    source["covariates"] = ["female", "duration", "intervention", "cigarettes_per_day"]
    return read_subjects(
        SubjectsSource(path=str(folder / "subjects.csv"), **source), geography.ids, "", Record()
    ), geography
