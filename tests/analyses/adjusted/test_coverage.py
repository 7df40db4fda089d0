"""Test adjusted rates, and groups' rates, against true values that are not drawn from the model."""

from collections import Counter

import numpy as np
import pytest

from ages import AGE_DISTRIBUTION, RATES, STARTS, US_2000, counts_by_age, fit_adjusted, grouped, indices, true_rates
from panels import smooth_field
from sample_maps import north_carolina

GEOGRAPHY, TABLE = north_carolina()
SIZES = 22_000 * TABLE["expected"].to_numpy() / TABLE["expected"].mean()
WEIGHTS = 1e5 * US_2000 / US_2000.sum()


def population_by_age(random):
    """Return populations as areas x ages. Some areas are much older than others."""
    return SIZES[:, None] * AGE_DISTRIBUTION * np.exp(np.outer(random.normal(0, 0.5, 100), np.linspace(-0.5, 0.5, 6)))


def coverage(rows, true_rate, lower="lower", upper="upper"):
    return ((rows[lower].to_numpy() < true_rate) & (true_rate < rows[upper].to_numpy())).mean()


@pytest.mark.parametrize(
    ("pattern", "maps"),
    [("tilted", 3), *(pytest.param(pattern, 60, marks=pytest.mark.slow) for pattern in ("same", "tilted", "erratic"))],
)
def test_with_small_cells_suppressed_every_area_has_a_rate_no_worse_than_the_direct_one_on_full_counts(pattern, maps):
    sums = Counter()
    for number in range(maps):
        random = np.random.default_rng([1, number])
        population, rates = population_by_age(random), true_rates(pattern, GEOGRAPHY, random)
        cases = random.poisson(population * rates)
        tables = fit_adjusted(counts_by_age(cases, population, (1, 9)), GEOGRAPHY, ages=["all", "35-64"])
        all_ages, young = (tables["estimates"].query("ages == @ages") for ages in ("all", "35-64"))
        assert tables["estimates"]["rate"].notna().all()
        sums.update(
            covered=coverage(all_ages, rates @ WEIGHTS),
            young=coverage(young, 1e5 * rates[:, :3] @ US_2000[:3] / US_2000[:3].sum()),
            by_age=coverage(tables["by_age"], 1e5 * rates.ravel()),
            error=np.mean((all_ages["rate"] - rates @ WEIGHTS) ** 2),
            direct_error=np.mean(((cases / population - rates) @ WEIGHTS) ** 2),
            suppressed=((cases > 0) & (cases < 10)).mean(),
        )
    print(pattern, {name: round(float(total / maps), 3) for name, total in sums.items()})
    assert sums["error"] <= sums["direct_error"]
    tolerance = 0.02 if maps > 50 else 0.05
    assert sums["covered"] / maps == pytest.approx(0.95, abs=tolerance)
    # Where every area has one pattern of age, a model that allows for others is wider than it need be.
    assert 0.95 - tolerance <= sums["young"] / maps <= (0.98 if pattern == "same" else 0.95 + tolerance)


def test_ages_whose_counts_are_all_suppressed_do_not_raise_the_rates():
    """As in an export of a disease of the old, where nothing shows that the young have hardly a case."""
    random, starts = np.random.default_rng(2), [0, 5, 15, 25, *STARTS]
    population = np.hstack([SIZES[:, None] * [0.12, 0.25, 0.25, 0.27], population_by_age(random)])
    rates = true_rates("same", GEOGRAPHY, random, np.append([1e-7, 1e-7, 3e-6, 2.5e-5], RATES))
    weights = np.append([69_135, 145_565, 138_646, 135_573], US_2000) / 10
    tables = fit_adjusted(counts_by_age(random.poisson(population * rates), population, (0, 9), starts), GEOGRAPHY)
    true_rate = np.average(rates, axis=0, weights=population) @ weights
    assert tables["overall"]["rate"][0] == pytest.approx(true_rate, rel=0.05)
    assert np.median(tables["estimates"]["rate"] / (rates @ weights)) == pytest.approx(1, abs=0.05)
    assert coverage(tables["estimates"], rates @ weights) > 0.88


def test_an_ageing_population_is_no_trend_and_each_age_keeps_its_own():
    random, time = np.random.default_rng(3), np.arange(4)
    population = 3 * population_by_age(random)[:, :, None] * np.exp(np.outer(np.linspace(-0.1, 0.2, 6), time))
    rates = true_rates("same", GEOGRAPHY, random)[:, :, None] * np.exp(np.outer([0.1, 0.1, 0.1, 0, 0, 0], time))
    tables = fit_adjusted(
        counts_by_age(random.poisson(population * rates), population), GEOGRAPHY, ages=["35-64", "65+"]
    )
    young, old = (
        np.polyfit(time, np.log(tables["overall"].query("ages == @ages")["rate"]), 1)[0] for ages in ("35-64", "65+")
    )
    assert (young, old) == pytest.approx((0.1, 0), abs=0.025)
    assert tables["estimates"]["period"].unique().tolist() == ["2000", "2001", "2002", "2003"]


def test_an_area_without_counts_borrows_all_its_information():
    random = np.random.default_rng(4)
    population = population_by_age(random)
    cases = random.poisson(population * true_rates("same", GEOGRAPHY, random)) * 1.0
    cases[population.sum(axis=1).argmax()] = np.nan
    area = fit_adjusted(counts_by_age(cases, population), GEOGRAPHY)["estimates"].iloc[population.sum(axis=1).argmax()]
    assert area["upper"] - area["lower"] < 1.6 * area["rate"]
    assert (area["own_share"], area["reliable"]) == (pytest.approx(0, abs=1e-9), False)


@pytest.mark.slow
def test_the_groups_ratios_and_indices_cover_where_deprivation_matters_most_for_the_young():
    sums, maps = Counter(), 150
    for number in range(maps):
        random = np.random.default_rng([5, number])
        score = smooth_field(GEOGRAPHY, random) + random.normal(0, 1, 100)
        fifth, population = score.argsort().argsort() // 20, population_by_age(random)
        rates = true_rates("tilted", GEOGRAPHY, random) * np.exp(np.outer(fifth - 2, np.linspace(0.15, 0.03, 6)))
        counts = counts_by_age(random.poisson(population * rates), population, (1, 9))
        tables = fit_adjusted(counts, GEOGRAPHY, grouped(fifth=fifth))
        true_rate = np.array(
            [np.average(rates[fifth == at], axis=0, weights=population[fifth == at]) @ WEIGHTS for at in range(5)]
        )
        sii, rii = indices(true_rate, np.bincount(fifth, population.sum(axis=1)))
        sums.update(
            rate=coverage(tables["groups"], true_rate, "rate_lower", "rate_upper"),
            ratio=coverage(tables["groups"][1:], true_rate[1:] / true_rate[0], "ratio_lower", "ratio_upper"),
            sii=coverage(tables["inequality"], sii, "sii_lower", "sii_upper"),
            rii=coverage(tables["inequality"], rii, "rii_lower", "rii_upper"),
        )
    print({name: round(float(total / maps), 3) for name, total in sums.items()})
    assert [sums["rate"] / maps, sums["ratio"] / maps] == pytest.approx([0.95, 0.95], abs=0.02)
    # One interval a map leaves a Monte Carlo error of 1.8 points.
    assert [sums["sii"] / maps, sums["rii"] / maps] == pytest.approx([0.95, 0.95], abs=0.036)
