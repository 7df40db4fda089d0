"""The joint models for binomial counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from joint_maps import fit_jointly, grid_map, mixed_covariance
from other_data import binomial_table
from ratemap.analyses.joint.methods.model import joint_model
from ratemap.analyses.joint.methods.overlap import overlap_warnings
from ratemap.analyses.joint.options import JointMethod
from ratemap.families.dispatch import log_likelihoods, risks_at
from ratemap.ingest.observed import observed_in
from ratemap.smoothers.interface import Setting, design_for

GEOGRAPHY = grid_map(14, 14)
# Each outcome's typical proportion, and its mean denominator.
OUTCOMES = {"screened": (0.7, 150), "referred": (0.08, 50)}
COVARIANCE = mixed_covariance(GEOGRAPHY, np.diag([0.7, 0.9]) @ [[0.9, 0.436], [0.436, 0.9]], [0.9, 0.7])


def table_of(cases, trials, suppress_to=0):
    tables = [binomial_table(cases[name], trials[name], suppress_to).assign(outcome=name) for name in cases]
    return pd.concat(tables, ignore_index=True)


def simulated(random):
    """Return a table with counts of 1 to 3 suppressed and five areas missing, and the true proportions in its order."""
    effects = (np.linalg.cholesky(COVARIANCE) @ random.normal(size=len(COVARIANCE))).reshape(2, -1)
    cases, trials, proportions = {}, {}, []
    for (name, (typical, denominator)), effect in zip(OUTCOMES.items(), effects, strict=True):
        proportions.append(expit(logit(typical) + effect))
        trials[name] = 5 + random.geometric(1 / denominator, len(effect))
        cases[name] = random.binomial(trials[name], proportions[-1]).astype(float)
        cases[name][random.choice(len(effect), 5, replace=False)] = np.nan
    return table_of(cases, trials, 3), np.concatenate(proportions)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "replicates"), [("laplace", 12), ("nuts", 8)])
def test_the_credible_intervals_cover_the_true_proportions(engine, replicates):
    covered = []
    correlations = []
    for seed in range(replicates):
        table, proportions = simulated(np.random.default_rng(seed))
        assert (table["status"] == "suppressed").mean() > 0.1
        estimates, parameters, _ = fit_jointly({"method": "mcar", "engine": engine}, table, GEOGRAPHY, draws=250)
        covered.append((estimates["rate_lower"] < proportions) & (proportions < estimates["rate_upper"]))
        correlations.append(parameters.set_index("parameter").loc["r[screened, referred]", "median"])
    by_outcome = np.reshape(covered, (replicates, 2, -1)).mean(axis=(0, 2))
    print(f"{engine}: coverage {by_outcome.round(3)}, r {np.mean(correlations):.3f}")
    assert ((by_outcome > 0.93) & (by_outcome < 0.97)).all()
    assert np.mean(correlations) == pytest.approx(0.785, abs=0.08)


def test_each_outcome_has_its_own_binomial_likelihood_even_where_a_count_is_suppressed_or_missing():
    cases = {"common": np.array([60, 80, 70, np.nan]), "rare": np.array([2, 9, 0, np.nan])}
    trials = {"common": np.full(4, 100), "rare": np.array([40, 60, 20, 30])}
    tables = dict(list(table_of(cases, trials, 3).groupby("outcome")))
    data = {name: (design_for(rows, Setting(grid_map(2, 2))), observed_in(rows)) for name, rows in tables.items()}
    likelihood = joint_model(JointMethod(method="mcar"), data).likelihood
    effects = np.full((1, 8), 0.8)
    logs, risks = (function(likelihood, effects).reshape(4, 2) for function in (log_likelihoods, risks_at))
    for cell, name in enumerate(cases):
        overall = tables[name]["expected"].iloc[0] / trials[name][0]
        proportion = expit(logit(overall) + 0.8)
        probabilities = stats.binom.pmf(cases[name], trials[name], proportion)
        probabilities[cases[name] == 2] = stats.binom.pmf([1, 2, 3], 40, proportion).sum()
        np.testing.assert_allclose(logs[:3, cell], np.log(probabilities[:3]))
        np.testing.assert_allclose(risks[:, cell], proportion / overall)


def test_the_same_denominators_draw_a_warning_and_high_proportions_are_not_taken_for_a_total():
    random = np.random.default_rng(0)
    trials = np.full(300, 400)
    cases = {"first": random.binomial(trials, 0.9), "second": random.binomial(trials - 1, 0.79)}
    assert (cases["first"] >= cases["second"]).all()
    assert not list(overlap_warnings(table_of(cases, {"first": trials, "second": trials - 1}), list(cases), "file"))
    (warning,) = overlap_warnings(table_of(cases, dict.fromkeys(cases, trials)), list(cases), "file")
    assert "first and second have the same denominators" in warning
