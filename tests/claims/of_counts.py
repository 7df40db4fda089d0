"""Simulate studies of counts on North Carolina. No scenario is drawn from the model that is fitted."""

from functools import cache

import numpy as np
import pandas as pd

from ages import AGE_DISTRIBUTION, US_2000, counts_by_age, fit_adjusted, grouped, true_rates
from auditing import audit_of, gaussian
from car_maps import draw_effects
from claims.registry import outside, simulates
from joint_maps import counts_table
from listing import study as hotspot_study
from panels import counts_of, fit_trends, smooth_field
from ratemap.analyses.adjusted.findings import level_finding
from ratemap.analyses.audit.findings import fairness_finding
from ratemap.analyses.hotspots import findings as hotspots
from ratemap.analyses.hotspots.options import Hotspots
from ratemap.analyses.hotspots.results import classify, screen_for
from ratemap.analyses.joint.findings import overall_findings
from ratemap.analyses.joint.methods.comparison import compare_joint
from ratemap.analyses.joint.options import Joint
from ratemap.analyses.joint.results import estimate_jointly
from ratemap.analyses.rates.comparisons import compare_outcomes
from ratemap.analyses.rates.options import Rates
from ratemap.analyses.rates.results import autocorrelation, estimate_rates
from ratemap.analyses.scan.findings import cluster_finding
from ratemap.analyses.scan.options import Scan
from ratemap.analyses.trends import findings as trends
from ratemap.analyses.trends.options import Trends
from ratemap.ingest.options import CountsSource
from ratemap.report.group_findings import benchmark_finding, group_findings
from ratemap.report.risk_findings import rate_findings
from ratemap.smoothers.interface import Setting
from ratemap.smoothers.registry import method_headings
from sample_maps import design_on, lattice, north_carolina
from scanning import scan_cells
from suppressed_tables import table_with

MAP, _TABLE = north_carolina()
SIZES = _TABLE["expected"].to_numpy() / _TABLE["expected"].mean()
WEST_TO_EAST = np.argsort(MAP.xy_km[:, 0])


def observe(random, suppress, log_risks, size=15):
    cases = random.poisson(size * SIZES * np.exp(log_risks))
    return table_with(cases[:, None], 1000 * size * SIZES[:, None], most=9 * suppress)


def patch(random, log_risk):
    """Ten neighbouring counties."""
    nearest = np.hypot(*(MAP.xy_km - MAP.xy_km[random.integers(100)]).T).argsort()[:10]
    return log_risk * np.isin(np.arange(100), nearest)


def stacked(fits):
    return {name: pd.concat([getattr(fit, name) for fit in fits], ignore_index=True) for name in fits[0]._fields}


def of_rates(table, methods, covariates=None, moran_seed=None):
    options, setting = Rates(methods=methods), Setting(MAP, covariates=covariates or {})
    tables = stacked([estimate_rates(method, table, setting, 1.0, 1000) for method in options.methods])
    if moran_seed is not None:
        tables["autocorrelation"] = autocorrelation(table, MAP, moran_seed, "claims")
    return rate_findings("y", tables, method_headings(options.methods), 1.0, options.nonspatial)


@simulates("high_areas", "low_areas", runs=400)
def one_risk_everywhere(random, suppress, effect):
    """Raw ratios name the most areas. With the effect, one patch is at twice the risk and another at half."""
    return of_rates(observe(random, suppress, effect * (patch(random, 0.7) + patch(random, -0.7)), 40), ["raw"])


@simulates("neighbours_alike", runs=400)
def unrelated_differences(random, suppress, effect):
    log_risks = random.normal(0, 0.2, 100) + effect * 0.25 * smooth_field(MAP, random)
    return of_rates(observe(random, suppress, log_risks), ["raw"], moran_seed=int(random.integers(2**31)))


@simulates("association", runs=400)
def a_covariate_as_smooth_as_the_risks(random, suppress, effect):
    covariate, field = (draw_effects("car", MAP, 1, 0.99, random) for _ in range(2))
    table = observe(random, suppress, 0.3 * field + effect * 0.2 * covariate, 300 if random.random() < 0.5 else 15)
    return of_rates(table, ["iid", "bym2"], {"x": covariate})


@simulates("groups_differ", "gradient", "above_benchmark", runs=400)
def equal_groups(random, suppress, effect):
    fifth = (smooth_field(MAP, random) + random.normal(0, 1, 100)).argsort().argsort() // 20
    options, method = Rates(methods=["bym2"], groups=["fifth"]), random.choice(["raw", "bym2"])
    options = options if method == "bym2" else Rates(methods=["raw"], groups=["fifth"])
    table = observe(random, suppress, effect * 0.15 * fifth, 40)
    tables = compare_outcomes(options, table, None, grouped(fifth=fifth), Setting(MAP), 1000, 1)
    groups, indices, areas = (rows[rows["method"] == method] for rows in tables)
    return [*group_findings("y", groups, indices, "rate", ""), benchmark_finding("y", areas, None, "rate", "")]


@cache
def _calibrated(suppress):
    cases = np.random.default_rng(0).poisson(15 * SIZES)
    return hotspot_study(MAP, cases, 15_000 * SIZES, 9 * suppress)[1]


@simulates("hot_spots", "cold_spots", runs=400, ruled_out=lambda facts: facts)
def hot_spots_at_one_risk(random, suppress, effect):
    """The thresholds are set once, on another map. With the effect, a patch is at twice the risk, another at half, and
    five lone areas just at the notable 1.5."""
    log_risks = effect * (patch(random, 0.7) + patch(random, -0.7))
    log_risks -= np.log(np.average(np.exp(log_risks), weights=SIZES))
    log_risks[random.choice(100, 5)] = effect * np.log(1.5)
    table, thresholds = (
        observe(random, suppress, log_risks),
        _calibrated(suppress).groupby("direction")["threshold"].first(),
    )
    screen = screen_for(Hotspots(), table, Setting(MAP), True)
    areas = classify(Hotspots(), table, screen, thresholds, 1000)[0]
    cleared = (areas["class"] == "not_high")[log_risks >= np.log(1.5) - 1e-9]
    return hotspots.findings("y", areas, Hotspots()), cleared.mean() if effect else 0


def _scanned(random, suppress, log_risks):
    cases = random.poisson(15 * SIZES * np.exp(log_risks))[:, None]
    counts, options = (
        counts_of(cases, 15 * SIZES[:, None], suppress_to=9 * suppress),
        {"replicates": 199, "over_time": False},
    )
    tables = scan_cells(MAP, counts, int(random.integers(2**31)), **options)
    return [cluster_finding("y", tables.clusters, tables.areas, Scan(**options), "rate", 1)]


@simulates("cluster", runs=400)
def a_scan_at_one_risk(random, suppress, effect):
    return _scanned(random, suppress, effect * patch(random, 0.6))


@simulates("cluster_beyond_differences", runs=400)
def a_scan_of_unrelated_differences(random, suppress, effect):
    return _scanned(random, suppress, random.normal(0, 0.3, 100) + effect * patch(random, 1.0))


@simulates("unfair_method", runs=200)
def an_audit_of_equal_areas(random, suppress, effect):
    """Raw values are fair if all samples are of one size."""
    design = design_on(10 * lattice(8, 5), np.geomspace(1, 1 + 30 * effect, 40))
    summary = audit_of(gaussian(design), "raw", replicates=500, study=str(random.integers(2**31)))[1]
    return [fairness_finding("y", pd.DataFrame(summary, [0]).assign(method="raw"), {"raw": "Raw"})]


def _of_trends(random, suppress, log_risks, covariates=None):
    expected = np.outer(15 * SIZES, np.ones(6))
    counts = counts_of(random.poisson(expected * np.exp(log_risks)), expected, suppress_to=9 * suppress)
    tables = fit_trends("anova", counts, MAP, covariates)._asdict()
    return list(trends.findings("y", tables, Trends(methods=["anova"]), CountsSource(cases="y", expected="e")))


@simulates("area_trends", "unusual_trends", "association_over_time", runs=200)
def level_rates_and_a_drifting_covariate(random, suppress, effect):
    time = np.linspace(-0.5, 0.5, 6)
    covariate = smooth_field(MAP, random)[:, None] + np.cumsum(random.normal(0, 0.5, (100, 6)), axis=1)
    level = 0.2 * smooth_field(MAP, random) + random.normal(0, 0.1, 100)
    effects = np.outer(patch(random, 1.2), time) + 0.08 * covariate
    return _of_trends(random, suppress, level[:, None] + effect * effects, {"x": covariate})


@simulates("overall_trend", runs=200)
def swings_between_periods(random, suppress, effect):
    swings = random.normal(0, 0.05, 6) + effect * 0.06 * np.arange(6)
    return _of_trends(random, suppress, random.normal(0, 0.2, (100, 1)) + swings)


@simulates(runs=200, adjusted_interval=lambda facts: facts)
def ages_that_differ_by_place(random, suppress, effect):
    population, rates = 22_000 * np.outer(SIZES, AGE_DISTRIBUTION), true_rates("tilted", MAP, random)
    tables = fit_adjusted(counts_by_age(random.poisson(population * rates), population, suppress and (1, 9)), MAP)
    true_rate, overall = (
        1e5 * np.average(rates, axis=0, weights=population) @ US_2000 / US_2000.sum(),
        tables["overall"].iloc[0],
    )
    return [level_finding("y", tables["estimates"], overall, "rate")], outside(
        true_rate, overall["lower"], overall["upper"]
    )


def of_joint(random, suppress, effect, **options):
    """Two smooth maps, which are independent or share most of one field."""
    size = 15 if suppress else 300
    first, second = (0.3 * draw_effects("car", MAP, 1, 0.99, random) for _ in range(2))
    risks = {"a": np.exp(first), "b": np.exp(first + 0.3 * second if effect else second)}
    table = counts_table(
        {name: random.poisson(size * SIZES * risk) for name, risk in risks.items()}, dict.fromkeys("ab", size * SIZES)
    )
    table.loc[table["low"].between(1, 9 * suppress), ["low", "high", "status"]] = 1, 9, "suppressed"
    options = Joint(**options)
    tables = stacked([estimate_jointly(method, table, Setting(MAP), 1, 1) for method in options.methods])
    # The short runs are judged as they are.
    tables["comparison"] = compare_joint(tables["estimates"], tables["fit"].assign(converged=True))
    return list(overall_findings(tables, options)), tables["comparison"]


@simulates("outcomes_related", runs=200)
def two_smooth_maps(random, suppress, effect):
    return of_joint(random, suppress, effect, methods=[{"method": "mcar", "engine": "laplace"}])


@simulates("outcomes_related", runs=100)
def two_smooth_maps_by_gmcar(random, suppress, effect):
    return of_joint(random, suppress, effect, methods=["gmcar"], sampling={"chains": 2, "draws": 300, "tune": 200})


@simulates("model_worse", runs=100)
def two_models_that_are_both_right(random, suppress, effect):
    """With the effect, `separate` lacks the link."""
    return of_joint(
        random, suppress, effect, methods=[{"method": name, "engine": "laplace"} for name in ("mcar", "separate")]
    )
