"""One survival model's rows of the result tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap import progress
from ratemap.analyses.survival.methods.fixed import Fixed
from ratemap.analyses.survival.methods.likelihood import log_likelihood
from ratemap.analyses.survival.methods.model import SurvivalModel
from ratemap.analyses.survival.methods.nonparametric import nonparametric_survival
from ratemap.analyses.survival.options import SurvivalMethod
from ratemap.arrays import Floats, Ints, sums_by
from ratemap.geometry.geography import Geography
from ratemap.inference.model.components import INTRINSIC_MODELS, pieces_caution
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import LEVELS, Parameter
from ratemap.inference.sampling.chains import Chains, summarise
from ratemap.io.individuals import design_in, groups_in

_CRITERIA_DRAWS, _CURVE_DRAWS, _CURVE_SUBJECTS, _CURVE_TIMES = 2000, 200, 2000, 40
# If a larger share may be event-free at the end of follow-up and yet not cured, the curve has no plateau.
_MOST_UNDECIDED = 0.15
# The end of follow-up is where so many of the censored, or this share, are still followed.
_LAST_FOLLOWED, _LAST_SHARE = 10, 0.05

CURE_COLUMNS = ("cure_fraction", "cure_lower", "cure_upper", "p_fewer_cured")

Draws = list[tuple[Floats, Floats]]


class SurvivalTables(NamedTuple):
    areas: pd.DataFrame
    parameters: pd.DataFrame
    fit: pd.DataFrame
    curves: pd.DataFrame


def _thinned(fixed: Fixed, chains: Chains, most: int) -> Draws:
    theta, effects = (chains.draws[name].reshape(-1, chains.draws[name].shape[2]) for name in ("theta", "effects"))
    return [
        (theta[at], effects[at].reshape(fixed.effects_shape).astype(float))
        for at in range(0, len(theta), -(-len(theta) // most))
    ]


def _criteria(fixed: Fixed, draws: Draws) -> tuple[dict[str, float], Floats]:
    """Also each area's part of WAIC. One draw at a time, so that memory does not grow with subjects times draws."""

    def each(theta: Floats, effects: Floats) -> Floats:
        fixed.log_likelihood(theta, effects, np.zeros(effects.shape))
        return fixed.each + fixed.constants

    at_mean = each(*(np.mean(part, axis=0) for part in zip(*draws, strict=True)))
    ratios, sums, squares = np.zeros((3, len(at_mean)))
    for draw in draws:
        gaps = each(*draw) - at_mean
        ratios, sums, squares = ratios + np.exp(gaps), sums + gaps, squares + gaps**2
    p_waic, p_dic = (squares - sums**2 / len(draws)) / (len(draws) - 1), -2 * sums.sum() / len(draws)
    waic = sums_by(fixed.data[3], -2 * (at_mean + np.log(ratios / len(draws)) - p_waic), fixed.areas)
    return {"waic": waic.sum(), "dic": 2 * (p_dic - at_mean.sum()), "p_waic": p_waic.sum(), "p_dic": p_dic}, waic


def _sample_of(rows: Ints) -> Ints:
    return np.random.default_rng(0).permutation(rows)[:_CURVE_SUBJECTS]


def _mean_survival(fixed: Fixed, draws: Draws, times: Floats, some: Ints) -> Floats:
    """Draws x times: the mean of some subjects' own curves, as the Kaplan-Meier curve would estimate it."""
    link, kind, knots, area, _, design, cure_design = fixed.data
    rows, ends = np.sort(some).repeat(len(times)), np.tile(np.log(times) - fixed.log_unit, len(some))
    data = (
        link,
        kind,
        knots,
        area[rows],
        np.column_stack([ends, np.full(len(rows), np.inf)]),
        design[rows],
        cure_design[rows],
    )
    each, curves = np.empty(len(rows)), []
    for theta, effects in draws:
        log_likelihood(data, theta, effects, np.empty(fixed.size), np.zeros(effects.shape), each)
        curves.append(np.exp(each).reshape(-1, len(times)).mean(axis=0))
    return np.array(curves)


def _undecided(fixed: Fixed, subjects: pd.DataFrame, draws: Draws, rows: Ints) -> float:
    """The 90% point of the share of those subjects that is event-free at the end of their follow-up, yet not cured."""
    left, right = subjects[["left", "right"]].to_numpy()[rows].T
    censored, some = np.sort(left[np.isinf(right) & (left > 0)]), _sample_of(rows)
    if len(censored) < _LAST_FOLLOWED:
        return 1.0
    end = censored[-max(_LAST_FOLLOWED, int(_LAST_SHARE * len(censored)))]
    cured = [fixed.cure_fractions(*draw)[some].mean() for draw in draws]
    return float(np.quantile(_mean_survival(fixed, draws, np.array([end]), some)[:, 0] - cured, 0.9))


def _cautions(fixed: Fixed, subjects: pd.DataFrame, draws: Draws, failure: str, geography: Geography) -> Iterator[str]:
    if failure:
        yield f"NOT CONVERGED: {failure}."
    if not fixed.method.ignores_neighbours and not len(geography.links):
        yield "No area has a neighbour, so the frailties are independent."
    if {fixed.method.frailty, fixed.method.cure_frailty} & set(INTRINSIC_MODELS):
        yield from filter(None, [pieces_caution(geography.adjacency)])
    if fixed.method.method != "cure":
        return
    groups = [("", np.arange(len(subjects)))]
    for name, rows in groups_in(design_in(subjects)[fixed.of_cure.names]):
        groups.append((f" in one group of '{name}'", np.flatnonzero(rows)))
    for which, members in groups:
        if _undecided(fixed, subjects, draws, members) > _MOST_UNDECIDED:
            yield (
                f"The follow-up cannot identify the cure fraction{which}: it ends before the survival curve has "
                "clearly levelled off, so the fraction rests on the Weibull's tail and the prior."
            )
            return


def _parameters(model: SurvivalModel, chains: Chains, at_maximum: dict[str, float]) -> pd.DataFrame:
    found = [summarise(name, chains.draws["parameters"][..., at]) for at, name in enumerate(model.names)]
    table, method = pd.DataFrame(found, columns=list(Parameter._fields)), model.fixed.method
    of_cure = "odds ratio of cure" if method.latent == "bernoulli" else "ratio of causes, inverted"
    kinds = table["parameter"].str.partition("[")[0].map({"beta": method.ratio, "cure_beta": of_cure})
    ratios = np.exp(table[["median", "lower", "upper"]].where(kinds.notna(), axis=0).clip(upper=700))
    table[["ratio", "ratio_lower", "ratio_upper"]] = ratios
    return table.assign(ratio_of=kinds, ml=table["parameter"].map(at_maximum))


def _cure_columns(fixed: Fixed, chains: Chains, effects: Floats) -> dict[str, Any]:
    cured = fixed.cure_by_area(np.concatenate(chains.draws["theta"]), effects)
    columns = dict(zip(CURE_COLUMNS, np.quantile(cured, LEVELS, axis=0), strict=False))
    return columns | {"p_fewer_cured": (effects < 0).mean(axis=0)}


def _areas(fixed: Fixed, subjects: pd.DataFrame, geography: Geography, chains: Chains) -> pd.DataFrame:
    method = fixed.method
    frailty, shape, *cure = np.moveaxis(chains.draws["effects"].reshape(-1, *fixed.effects_shape), 1, 0)
    columns: dict[str, Any] = {"frailty": frailty.mean(axis=0, dtype=float)}
    columns |= dict(zip(("lower", "upper"), np.quantile(frailty, [0.025, 0.975], axis=0), strict=True))
    columns["p_exceed"] = (frailty > 0).mean(axis=0)
    columns["p_worse"] = (frailty < 0).mean(axis=0) if method.method == "aft" else columns["p_exceed"]
    table = pd.DataFrame({"id": geography.ids, "name": geography.names, "method": method.key})
    table = table.assign(**dict.fromkeys(columns, np.nan) if method.frailty == "none" else columns)
    table["log_shape"] = np.nan if method.shape == "common" else shape.mean(axis=0, dtype=float)
    table = table.assign(**_cure_columns(fixed, chains, cure[0]) if cure else dict.fromkeys(CURE_COLUMNS, np.nan))
    counts = {"subjects": subjects["area"], "events": subjects["area"][np.isfinite(subjects["right"])]}
    table = table.assign(**{name: np.bincount(areas, minlength=len(geography)) for name, areas in counts.items()})
    return table.astype(dict.fromkeys(counts, "Int64")).assign(converged=not chains.failure)


def _curves(fixed: Fixed, subjects: pd.DataFrame, draws: Draws) -> pd.DataFrame:
    left, right = subjects["left"].to_numpy(), subjects["right"].to_numpy()
    # Rounded, so that the end gives away nobody's time.
    end = float(f"{np.quantile(np.where(np.isinf(right), left, right), 0.99):.2g}") or right.min()
    times, some = end * np.linspace(0, 1, _CURVE_TIMES + 1) ** 1.5, _sample_of(np.arange(len(left)))
    curves = _mean_survival(fixed, draws, times[1:], some)
    if len(some) < len(left):
        # The sample gives the curve's spread. Its own error is taken out by all subjects' curve at the draws' mean.
        centre = [(np.mean([one for one, _ in draws], axis=0), np.mean([one for _, one in draws], axis=0))]
        parts = np.array_split(np.arange(len(left)), -(-len(left) // _CURVE_SUBJECTS))
        whole = sum(len(part) * _mean_survival(fixed, centre, times[1:], part) for part in parts) / len(left)
        curves = np.clip(curves + whole - _mean_survival(fixed, centre, times[1:], some), 0, 1)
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
    """For the table of `read_subjects`."""
    fixed = Fixed(method, subjects, len(geography))
    model = SurvivalModel(fixed, geography.adjacency)
    chains = model.sample(method.sampling or Sampling(), random, threads)
    theta, maximum = fixed.maximise(False, fixed.maximise(True)[0])
    draws = _thinned(fixed, chains, _CURVE_DRAWS)
    criteria, waic = _criteria(fixed, _thinned(fixed, chains, _CRITERIA_DRAWS))
    warning = " ".join(_cautions(fixed, subjects, draws, chains.failure, geography))
    if warning:
        progress.logger.warning("warning: %s: %s", method.key, warning)
    fit = {"outcome": outcome, "method": method.key, **criteria}
    fit |= {"max_log_likelihood": maximum, **chains.diagnostics, "converged": not chains.failure, "warning": warning}
    fit |= {"subjects": len(subjects), "events": int(np.isfinite(subjects["right"]).sum())}
    exists = np.isfinite(maximum) and not fixed.at_boundary(theta)
    parameters = _parameters(model, chains, fixed.named(theta) if exists else {})
    parameters.insert(0, "method", method.key)
    parameters.insert(0, "outcome", outcome)
    areas = _areas(fixed, subjects, geography, chains).assign(waic=waic)
    areas.insert(2, "outcome", outcome)
    return SurvivalTables(areas, parameters, pd.DataFrame([fit]), _curves(fixed, subjects, draws))


def masked(tables: SurvivalTables, below: int) -> SurvivalTables:
    """For publishing: without the areas that have a small count, or a curve whose steps count events."""
    areas = tables.areas.copy()
    counts = areas[["subjects", "events"]].assign(others=areas["subjects"] - areas["events"])
    small = ((counts > 0) & (counts < below)).any(axis=1).to_numpy(bool)
    areas.loc[small, areas.columns.difference(["id", "name", "outcome", "method", "converged"])] = np.nan
    # The totals would give the hidden areas' sum away.
    fit = tables.fit.assign(subjects=np.nan, events=np.nan) if small.any() else tables.fit
    # Unlike a posterior's summaries, these are exact functions of the subjects' times.
    parameters, fit = tables.parameters.assign(ml=np.nan), fit.assign(max_log_likelihood=np.nan)
    return SurvivalTables(areas, parameters, fit, tables.curves.assign(observed=np.nan))
