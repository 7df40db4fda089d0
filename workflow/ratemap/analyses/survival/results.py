"""Fit one survival model, and return its rows of the result tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.survival.methods.fixed import FixedEffects
from ratemap.analyses.survival.methods.likelihood import log_likelihood
from ratemap.analyses.survival.methods.model import SurvivalModel
from ratemap.analyses.survival.methods.nonparametric import nonparametric_survival
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.arrays import Floats, Ints, sums_by
from ratemap.geometry.geography import Geography
from ratemap.inference.model.components import INTRINSIC_MODELS, components_caution
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import LEVELS
from ratemap.inference.posterior import failure_warning
from ratemap.inference.sampling.chains import Chains, summarise
from ratemap.io.inputs.individuals import covariate_levels, design_matrix_of

_CRITERIA_DRAWS = 2000
_CURVE_DRAWS = 200
_CURVE_SUBJECTS = 2000
_CURVE_TIMES = 40
# If a larger proportion may be event-free at the end of follow-up and yet not cured, the curve has no plateau.
_MAX_UNDECIDED = 0.15
# Follow-up ends when only so many of the censored subjects are still followed, or this proportion if that is more.
_LAST_FOLLOWED = 10
_LAST_PROPORTION = 0.05

CURE_COLUMNS = ["cure_fraction", "cure_lower", "cure_upper", "p_fewer_cured"]


class SurvivalTables(NamedTuple):
    """One method's rows of each table in survival/."""

    areas: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame
    curves: pd.DataFrame


class _Draw(NamedTuple):
    """One value of the fixed parameters and of the areas' effects."""

    theta: Floats
    effects: Floats


def _thinned(fixed: FixedEffects, chains: Chains, max_draws: int) -> list[_Draw]:
    """Return at most `max_draws` evenly spaced draws."""
    thetas = np.concatenate(chains.draws["theta"])
    effects = chains.draws["effects"].reshape(-1, *fixed.effects_shape)
    step = -(-len(thetas) // max_draws)
    return [_Draw(thetas[at], effects[at].astype(float)) for at in range(0, len(thetas), step)]


def _mean_draw(draws: list[_Draw]) -> _Draw:
    """Return the posterior mean of each field of the draws, as one draw."""
    return _Draw._make(np.mean(part, axis=0) for part in zip(*draws, strict=True))


def _criteria(fixed: FixedEffects, draws: list[_Draw]) -> tuple[dict[str, float], Floats]:
    """Return WAIC and DIC with their effective numbers of parameters, and each area's part of WAIC.

    The draws are taken one at a time, so that memory does not grow with subjects times draws.
    """
    at_mean = fixed.log_likelihood(*_mean_draw(draws)).by_subject
    ratios, sums, squares = np.zeros((3, len(at_mean)))
    for draw in draws:
        differences = fixed.log_likelihood(*draw).by_subject - at_mean
        ratios += np.exp(differences)
        sums += differences
        squares += differences**2
    at_mean += fixed.log_jacobians
    p_waic = (squares - sums**2 / len(draws)) / (len(draws) - 1)
    p_dic = -2 * sums.sum() / len(draws)
    waic = sums_by(fixed.data.area, -2 * (at_mean + np.log(ratios / len(draws)) - p_waic), fixed.effects_shape[1])
    return {"waic": waic.sum(), "dic": 2 * (p_dic - at_mean.sum()), "p_waic": p_waic.sum(), "p_dic": p_dic}, waic


def _subsample(rows: Ints) -> Ints:
    """Return a random sample of the rows, which is the same at every call."""
    return np.random.default_rng(0).permutation(rows)[:_CURVE_SUBJECTS]


def _mean_survival(fixed: FixedEffects, draws: list[_Draw], times: Floats, members: Ints) -> Floats:
    """Return the mean of some subjects' survival curves, as draws x times. It is what Kaplan-Meier estimates."""
    rows = np.sort(members).repeat(len(times))
    log_times = np.tile(np.log(times) - fixed.log_unit, len(members))
    # The likelihood of a subject who is censored at a time is the survival function there.
    censored = fixed.data._replace(
        area=fixed.data.area[rows],
        log_times=np.column_stack([log_times, np.full(len(rows), np.inf)]),
        design=fixed.data.design[rows],
        cure_design=fixed.data.cure_design[rows],
    )
    log_survivals = (log_likelihood(censored, *draw)[-1].reshape(-1, len(times)) for draw in draws)
    return np.array([np.exp(log_survival).mean(axis=0) for log_survival in log_survivals])


def _undecided(fixed: FixedEffects, subjects: pd.DataFrame, draws: list[_Draw], rows: Ints) -> float:
    """Return the posterior 90th percentile of the proportion of `rows` that ends follow-up event-free but not cured.

    It is 1 if too few of them are censored to say when follow-up ends.
    """
    left, right = subjects[["left", "right"]].to_numpy()[rows].T
    censoring_times = np.sort(left[np.isinf(right) & (left > 0)])
    if len(censoring_times) < _LAST_FOLLOWED:
        return 1.0
    end = censoring_times[-max(_LAST_FOLLOWED, int(_LAST_PROPORTION * len(censoring_times)))]
    members = _subsample(rows)
    cured = [fixed.cure_fractions(*draw)[members].mean() for draw in draws]
    return float(np.quantile(_mean_survival(fixed, draws, np.array([end]), members)[:, 0] - cured, 0.9))


def _warnings(
    fixed: FixedEffects, subjects: pd.DataFrame, draws: list[_Draw], failure: str, geography: Geography
) -> Iterator[str]:
    """Yield the sentences of the column `warning`. `failure` says why the chains did not converge, or is empty."""
    if failure:
        yield failure_warning(failure)
    if not fixed.method.ignores_neighbours and not len(geography.links):
        yield "No area has a neighbour, so the frailties are independent."
    if {fixed.method.frailty, fixed.method.cure_frailty} & set(INTRINSIC_MODELS):
        yield from filter(None, [components_caution(geography.adjacency)])
    if fixed.method.method != "cure":
        return
    groups = [("", np.arange(len(subjects)))]
    for name, rows in covariate_levels(design_matrix_of(subjects)[fixed.cure_covariates.names]):
        groups.append((f" in one group of '{name}'", np.flatnonzero(rows)))
    for in_group, members in groups:
        if _undecided(fixed, subjects, draws, members) > _MAX_UNDECIDED:
            yield (
                f"The follow-up cannot identify the cure fraction{in_group}: it ends before the survival curve has "
                "clearly levelled off, so the fraction rests on the Weibull's tail and the prior."
            )
            return


def _parameters(model: SurvivalModel, chains: Chains, outcome: str, max_likelihood: dict[str, float]) -> pd.DataFrame:
    """Return the parameters' posterior summaries, with each coefficient's ratio and any maximum likelihood estimate."""
    method = model.fixed.method
    summaries = [summarise(name, chains.draws["parameters"][..., at]) for at, name in enumerate(model.names)]
    table = pd.DataFrame({"outcome": outcome, "method": method.key, **summary._asdict()} for summary in summaries)
    cure_ratio = "odds ratio of cure" if method.latent == "bernoulli" else "ratio of causes, inverted"
    kinds = table["parameter"].str.partition("[")[0].map({"beta": method.ratio, "cure_beta": cure_ratio})
    ratios = np.exp(table[["median", "lower", "upper"]].where(kinds.notna(), axis=0).clip(upper=700))
    table[["ratio", "ratio_lower", "ratio_upper"]] = ratios
    return table.assign(ratio_of=kinds, ml=table["parameter"].map(max_likelihood))


def _areas(fixed: FixedEffects, subjects: pd.DataFrame, geography: Geography, chains: Chains) -> pd.DataFrame:
    """Return each area's posterior summaries and counts. The columns of effects that the model lacks are NaN."""
    method = fixed.method
    frailty, log_shape, *cure = np.moveaxis(chains.draws["effects"].reshape(-1, *fixed.effects_shape), 1, 0)
    table = pd.DataFrame({"id": geography.ids, "name": geography.names, "method": method.key})
    table[["frailty", "lower", "upper", "p_exceed", "p_worse", "log_shape", *CURE_COLUMNS]] = np.nan
    if method.frailty != "none":
        table["frailty"] = frailty.mean(axis=0, dtype=float)
        table["lower"], table["upper"] = np.quantile(frailty, [0.025, 0.975], axis=0)
        table["p_exceed"] = (frailty > 0).mean(axis=0)
        table["p_worse"] = (method.earlier_sign * frailty > 0).mean(axis=0)
    if method.shape != "common":
        table["log_shape"] = log_shape.mean(axis=0, dtype=float)
    if cure:
        cured = fixed.cure_by_area(np.concatenate(chains.draws["theta"]), cure[0])
        table[CURE_COLUMNS] = np.column_stack([*np.quantile(cured, LEVELS, axis=0), (cure[0] < 0).mean(axis=0)])
    for name, areas in {"subjects": subjects["area"], "events": subjects["area"][subjects["right"] < np.inf]}.items():
        table[name] = pd.array(np.bincount(areas, minlength=len(geography)), "Int64")
    return table.assign(converged=not chains.failure)


def _curves(fixed: FixedEffects, subjects: pd.DataFrame, draws: list[_Draw]) -> pd.DataFrame:
    """Return the subjects' mean survival curve with its 95% credible band, and the nonparametric estimate."""
    left, right = subjects[["left", "right"]].to_numpy().T
    # The last time is rounded, so that it gives away nobody's own.
    end = float(f"{np.quantile(np.where(np.isinf(right), left, right), 0.99):.2g}") or right.min()
    times = end * np.linspace(0, 1, _CURVE_TIMES + 1) ** 1.5
    members = _subsample(np.arange(len(left)))
    curves = _mean_survival(fixed, draws, times[1:], members)
    if len(members) < len(left):
        # The subsample gives the curve's spread. All subjects' curve at the posterior mean corrects its sampling error.
        centre = [_mean_draw(draws)]
        parts = np.array_split(np.arange(len(left)), -(-len(left) // _CURVE_SUBJECTS))
        whole = sum(len(part) * _mean_survival(fixed, centre, times[1:], part) for part in parts) / len(left)
        curves = np.clip(curves + whole - _mean_survival(fixed, centre, times[1:], members), 0, 1)
    curves = np.column_stack([np.ones(len(draws)), curves])
    lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
    name, observed = nonparametric_survival(left, right, times)
    columns = {"survival": curves.mean(axis=0), "lower": lower, "upper": upper, "observed": observed, "estimator": name}
    return pd.DataFrame({"method": fixed.method.key, "time": times, **columns})


def fit_survival(
    method: SurvivalMethod,
    subjects: pd.DataFrame,
    geography: Geography,
    outcome: str,
    random: np.random.Generator,
    threads: int = 1,
) -> SurvivalTables:
    """Sample one survival model of the table that `read_subjects` gives, and return its rows of the result tables."""
    fixed = FixedEffects(method, subjects, len(geography))
    model = SurvivalModel(fixed, geography.adjacency)
    chains = model.sample(method.sampling or Sampling(), random, threads)
    theta, maximum = fixed.maximise(with_prior=False, start=model.mode)
    draws = _thinned(fixed, chains, _CURVE_DRAWS)
    criteria, waic = _criteria(fixed, _thinned(fixed, chains, _CRITERIA_DRAWS))
    warning = " ".join(_warnings(fixed, subjects, draws, chains.failure, geography))
    if warning:
        progress.logger.warning("warning: %s: %s", method.key, warning)
    fit = {"outcome": outcome, "method": method.key, **criteria}
    fit |= {"max_log_likelihood": maximum, **chains.diagnostics, "converged": not chains.failure, "warning": warning}
    fit |= {"subjects": len(subjects), "events": int(np.isfinite(subjects["right"]).sum())}
    has_maximum = np.isfinite(maximum) and not fixed.at_boundary(theta)
    parameters = _parameters(model, chains, outcome, fixed.named(theta) if has_maximum else {})
    areas = _areas(fixed, subjects, geography, chains).assign(waic=waic)
    areas.insert(2, "outcome", outcome)
    return SurvivalTables(areas, parameters, pd.DataFrame([fit]), _curves(fixed, subjects, draws))


def masked(tables: SurvivalTables, below: int) -> SurvivalTables:
    """Return the survival tables with small areas' results, and exact functions of the subjects' times, blanked.

    An area is blanked if its subjects, its events or its subjects without one number from 1 to `below` - 1. The
    nonparametric curve is blanked too, since its steps count events.
    """
    areas = tables.areas.copy()
    counts = areas[["subjects", "events"]].assign(others=areas["subjects"] - areas["events"])
    is_small = ((counts > 0) & (counts < below)).any(axis=1).to_numpy(bool)
    areas.loc[is_small, areas.columns.difference(["id", "name", "outcome", "method", "converged"])] = np.nan
    # The totals would give the suppressed areas' sum away.
    fit = tables.fit.assign(subjects=np.nan, events=np.nan) if is_small.any() else tables.fit
    # Unlike a posterior's summaries, these are exact functions of the subjects' times.
    fit = fit.assign(max_log_likelihood=np.nan)
    return SurvivalTables(areas, tables.parameters.assign(ml=np.nan), fit, tables.curves.assign(observed=np.nan))
