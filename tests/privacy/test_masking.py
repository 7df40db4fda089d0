from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from other_data import binomial_counts
from ratemap.errors import InputError
from ratemap.ingest.cells import Cells, Counts
from ratemap.privacy.masking import masked_counts, masked_ledger

POPULATION = np.random.default_rng(0).uniform(100, 900, (12, 2))


def masked(below=10, population=POPULATION, reference=np.nan, outside=False, **outcomes):
    cells = {
        name: Cells.by_stratum(*[np.array(cases, float)] * 2, population, np.full(2, reference))
        for name, cases in outcomes.items()
    }
    return masked_counts(Counts("counts.csv", list("abcdefghijkl"), cells, np.isnan(reference)), below, outside)


def with_small(seed, below=10):
    """The first five areas have small totals, which alone depend on the seed."""
    cases, random = np.random.default_rng(0).poisson(POPULATION * [0.02, 0.1]), np.random.default_rng(seed)
    cases[:5] = [random.multinomial(total, [0.5, 0.5]) for total in random.integers(1, below, 5)]
    cases[5] = 0
    return cases


@given(st.integers(0, 999), st.sampled_from([3, 10]))
def test_the_table_is_the_same_whatever_the_suppressed_counts_are(seed, below):
    table = masked(below, y=with_small(seed, below))
    pd.testing.assert_frame_equal(table, masked(below, y=with_small(seed + 1, below)), check_exact=True)
    assert table["status"].tolist() == ["suppressed"] * 5 + ["observed"] * 7


def test_supplied_expected_counts_are_kept_unless_they_seem_to_be_made_from_the_cases():
    cases = with_small(1)
    expected = (POPULATION * cases.sum() / POPULATION.sum()).round(2)
    np.testing.assert_allclose(masked(10, 1.1 * expected, 1.0, y=cases)["expected"], 1.1 * expected.sum(axis=1))
    with pytest.raises(InputError, match="add up to the cases"):
        masked(10, expected, 1.0, y=cases)
    np.testing.assert_allclose(masked(10, expected, 1.0, True, y=cases)["expected"], expected.sum(axis=1))


def test_the_stratum_rates_maximise_the_censored_likelihood():
    cases = with_small(0)
    cases[6:] += 10

    def deviance(log_rates):
        fitted = POPULATION * np.exp(log_rates)
        suppressed = stats.poisson.pmf(np.arange(1, 10)[:, None], fitted[:5].sum(axis=1)).sum(axis=0)
        return -np.log(suppressed).sum() - stats.poisson.logpmf(cases[5:], fitted[5:]).sum()

    best = optimize.minimize(deviance, [-4, -3], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    np.testing.assert_allclose(masked(y=cases)["expected"], POPULATION @ np.exp(best), rtol=1e-5)


def test_where_not_zero_would_mean_one_a_zero_is_suppressed_too():
    table = masked(2, y=with_small(0, 2))
    assert table.loc[:5, ["status", "low", "high"]].drop_duplicates().to_numpy().tolist() == [["suppressed", 0, 1]]


def test_an_outcome_that_is_the_sum_of_others_is_refused_despite_a_gap_and_an_unrelated_one():
    men, women = with_small(1), with_small(2)[::-1] + 9.0
    both = men + women
    women[7] = np.nan
    with pytest.raises(InputError, match="both is the sum of men, women"):
        masked(men=men, other=with_small(3) // 2, women=women, both=both)


def test_a_denominator_that_would_reveal_another_outcomes_small_remainder_is_refused():
    def screening_pathway(screened):
        uptake = binomial_counts(screened, [67, 200, 300, 150])
        positivity = binomial_counts([20, 35, 60, 31], screened)
        return replace(uptake, outcomes={"uptake": uptake.outcomes["y"], "positivity": positivity.outcomes["y"]})

    with pytest.raises(InputError, match="the denominator of positivity is the count of uptake"):
        masked_counts(screening_pathway([61, 140, 220, 100]), 10)
    table = masked_counts(screening_pathway([57, 140, 220, 100]), 10)
    assert table["low"].tolist() == [57, 140, 220, 100, 20, 35, 60, 31]


def test_the_published_ledger_counts_the_reported_cells_of_a_partly_suppressed_area():
    counts = binomial_counts([[3, 40], [25, 50], [30, 7]], np.full((3, 2), 200))
    ledger = masked_ledger(masked_counts(counts, 10)).iloc[0]
    assert ledger[["cases_shown", "cases_low", "cases_high"]].tolist() == [145, 147, 163]
