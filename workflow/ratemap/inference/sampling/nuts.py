"""The `nuts` engine: the same models by sampling.

Sampling an effect in units of its sd suits areas with few cases, and sampling the log risk itself suits those with
many. The sampled variables lie between the two, according to the counts. That changes the speed and not the target.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import sparse
from scipy.special import gammaln

from ratemap.arrays import Floats, sums_by
from ratemap.families.binomial_likelihood import cells_in, possible_totals
from ratemap.families.dispatch import risks_at
from ratemap.families.likelihood import BINOMIAL, GAUSSIAN, POISSON, Likelihood
from ratemap.inference.linalg.graph import LOGIT_REACH, Field
from ratemap.inference.model.priors import HYPERPARAMETERS
from ratemap.inference.model.single_field import Model, Summary
from ratemap.inference.options import Sampling
from ratemap.inference.sampling.chains import Chains, summarise
from ratemap.inference.sampling.draws import summarise_risks
from ratemap.inference.sampling.sampler import Sampler, pymc, scale_variable, share_variable
from ratemap.streams import stream


def _roughness(field: Field, values: Any) -> Any:
    """x'(D - W)x, to which a lone area adds its own square."""
    ends, others = sparse.triu(field.adjacency).nonzero()
    lone = (field.lone * values**2).sum()
    return lone + ((values[ends] - values[others]) ** 2).sum() if len(ends) else lone


def _levels(field: Field, values: Any) -> Any:
    """The sum over each component; 0 for a lone area."""
    return pt.inc_subtensor(pt.zeros(len(field.component_size))[field.component], values * ~field.lone)


def _shape(field: Field, centring: Any, sd: Any, trend: Any, weights: Floats) -> Any:
    """A field in units of its sd, flat but for a weighted mean of 0 in each component.

    The means that are taken off are standard normals of their own, so the constraint is exact.
    """
    sampled = pymc.Flat("field", shape=len(field)) - centring * trend
    means = _levels(field, weights * sampled) / np.bincount(field.component, weights)
    stretch = (len(field) - field.constraints) * centring * pt.log(sd)
    pymc.Potential("means", -0.5 * (means**2 * field.component_size).sum() - stretch)
    return (sampled - means[field.component]) * sd**-centring


def _normal(name: str, mean: Any, sd: Any, information: Any, target: Any, count: int) -> Any:
    """N(mean, sd^2), sampled in units of what its posterior would be after observing `target`."""
    gain = 1 + information * sd**2
    unit = pymc.Flat(name, shape=count) / pt.sqrt(gain) + information * sd * (target - mean) / gain
    pymc.Potential(f"{name}_prior", -0.5 * (unit**2 + pt.log(gain)).sum())
    return mean + sd * unit


def determinant_remainder(field: Field, leroux: bool, rho: Any) -> Any:
    """The sum of `Field.determinant_series`."""
    series = field.determinant_series(leroux)
    angle = pt.arccos(pt.clip((pt.log(rho) - pt.log1p(-rho)) / LOGIT_REACH, -1 + 1e-9, 1 - 1e-9))
    return (series * pt.cos(angle * np.arange(len(series)))).sum()


def _proper(model: Model, data: dict[str, Any], sigma: Any, trend: Any) -> tuple[Any, Any]:
    """The intercept, and the log risks without the trend.

    Each component's level is independent of its shape, and as rho nears 1 it takes over from the intercept.
    """
    field, leroux, rho = model.field, model.name == "leroux", share_variable("rho", model.priors.share)
    weights = np.ones(len(field)) if leroux else field.degree
    unit = _shape(field, data["centring"][0], sigma, trend, weights)
    square = rho * _roughness(field, unit) + (1 - rho) * (weights * unit**2).sum()
    pymc.Potential("car", 0.5 * (determinant_remainder(field, leroux, rho) - square))

    level_sd = sigma / pt.sqrt((1 - rho) * np.bincount(field.component, weights))
    information, target = data["level_information"], data["level_target"]
    heard = information / (1 + information * level_sd**2) + 1e-12
    mean, sd = model.coefficient_priors[0]
    intercept = _normal("intercept", mean, sd, heard.sum(), (heard * target).sum() / heard.sum(), 1)
    levels = _normal("levels", intercept, level_sd, information, target, len(field.component_size))
    return intercept, pt.switch(field.lone, intercept, levels[field.component]) + sigma * unit


def _convolution(model: Model, data: dict[str, Any], sigma: Any, intercept: Any, trend: Any) -> Any:
    """The log risks of a model with an intrinsic part, an independent part or both."""
    field, name, mean, sd, sd_iid = model.field, model.name, intercept + trend, sigma, sigma
    if name == "bym":
        sd_iid = scale_variable("sigma_iid", *model.priors.scale("sigma_iid"))
    elif name in ("dean", "bym2"):
        rho = share_variable("rho", model.priors.share)
        sd, sd_iid = sigma * pt.sqrt(rho), sigma * pt.sqrt(1 - rho)
    if name != "iid":
        unit = _shape(field, data["centring"][0], sd, trend, np.ones(len(field)))
        pymc.Potential("icar", -0.5 * _roughness(field, unit))
        mean += sd * unit / (np.sqrt(field.icar_scale) if name == "bym2" else 1.0)
    return mean if name == "icar" else _normal("noise", mean, sd_iid, data["cases"], data["target"], len(field))


def _log_risk(model: Model, data: dict[str, Any]) -> Any:
    (mean, sd), *others = model.coefficient_priors
    slopes = pymc.Normal("slopes", *np.transpose(others)) if others else pt.zeros(0)
    trend = (slopes[:, None] * model.design_matrix[1:]).sum(axis=0) if others else np.zeros(len(model.field))
    sigma = scale_variable("sigma", *model.priors.scale("sigma"))
    if model.name in ("car", "leroux"):
        intercept, effects = _proper(model, data, sigma, trend)
        log_risk = effects + trend
    else:
        intercept = pymc.Normal("intercept", mean, sd, shape=1)
        log_risk = _convolution(model, data, sigma, intercept, trend)
    pymc.Deterministic("beta", pt.concatenate([intercept, slopes]))
    return log_risk


def _poisson(counts: Likelihood, data: dict[str, Any], t: Any) -> Any:
    """The hidden cells enter one by one, with no table, so that this engine checks the other's."""
    counted, hidden = np.flatnonzero(counts.low >= 0), counts.hidden_cells()
    total = (data["shown"][counted] * t[counted] - pt.exp(t[counted])).sum()
    if not len(hidden.area):
        return total
    possible = hidden.low[:, None] + np.arange((hidden.high - hidden.low).max() + 1)
    constants = possible * np.log(hidden.share)[:, None] - gammaln(possible + 1)
    terms = possible * t[hidden.area][:, None] + np.where(possible <= hidden.high[:, None], constants, -1e30)
    return total + pt.logsumexp(terms, axis=1).sum()


def _binomial(counts: Likelihood, data: dict[str, Any], t: Any) -> Any:
    cells, totals, hidden = cells_in(counts), possible_totals(counts), np.flatnonzero(counts.high > counts.low)
    trials = cells.amount * (counts.low >= 0)[cells.area]
    total = (data["shown"] * t).sum() - (trials * pt.softplus(t[cells.area] + np.log(cells.weight))).sum()
    if not len(hidden):
        return total
    above = np.rint(totals.amount - counts.low[totals.area]).astype(np.int64)
    weights = np.full((len(counts.low), above.max() + 1), -1e30)
    weights[totals.area, above] = totals.weight
    return total + pt.logsumexp(weights[hidden] + np.arange(above.max() + 1) * t[hidden][:, None], axis=1).sum()


def _gaussian(counts: Likelihood, data: dict[str, Any], t: Any) -> Any:
    return -0.5 * (data["cases"] * (data["target"] - t) ** 2).sum()


def add_likelihood(counts: Likelihood, data: dict[str, Any], effects: Any) -> None:
    """Call it inside a model. Counts need only the `shown` of `data`."""
    log_likelihood = {POISSON: _poisson, BINOMIAL: _binomial, GAUSSIAN: _gaussian}[counts.family]
    if (counts.low >= 0).any():
        pymc.Potential("likelihood", log_likelihood(counts, data, effects + np.nan_to_num(counts.offset)))


def shown_cases(counts: Likelihood) -> Floats:
    """For shares, the least that the cases can be."""
    if counts.family != POISSON:
        return np.nan_to_num(counts.low)
    hidden = counts.hidden_cells()
    return np.nan_to_num(counts.low) - sums_by(hidden.area, hidden.low, len(counts.low))


def build_model(model: Model, counts: Likelihood, values: dict[str, Floats]) -> Any:
    with pymc.Model() as built:
        data = {name: pymc.Data(name, value) for name, value in values.items()}
        add_likelihood(counts, data, pymc.Deterministic("log_risk", _log_risk(model, data)))
    return built


def _centring(model: Model, information: Floats, spread: float) -> Floats:
    # In a convolution model the independent part stands between the field and the counts.
    known = information * spread
    return np.array([(known / (1 + known * (1 if model.name in ("icar", "car", "leroux") else 2))).mean()])


def _data_by_guesses(model: Model, counts: Likelihood) -> dict[str, Floats]:
    field, information = model.field, counts.information * (counts.low == counts.high)
    total = max(information.sum(), 1e-12)
    squares = information @ (counts.guess - information @ counts.guess / total) ** 2
    in_level, sums = (np.bincount(field.component, information * ~field.lone * own) for own in (1, counts.guess))
    return {
        "shown": shown_cases(counts),
        "cases": information,
        "target": counts.guess,
        "centring": _centring(model, information, max(0.0, squares - (information > 0).sum()) / total),
        "level_information": in_level,
        "level_target": sums / np.maximum(in_level, 1e-12),
    }


def model_data(model: Model, counts: Likelihood) -> dict[str, Floats]:
    """The shown cases, and rough estimates that set the units of sampling."""
    if counts.family != POISSON:
        return _data_by_guesses(model, counts)
    field, cases = model.field, counts.sure_cases
    shown = (counts.low == counts.high) | (cases > 0)
    guessed, expected = np.where(counts.low >= 0, [counts.rough_cases, np.exp(counts.offset)], 0.0)
    spread = 0.0
    if cases.sum() > 0:
        fitted = expected[shown] * cases.sum() / expected[shown].sum()
        spread = np.log1p(max(0.0, ((cases[shown] - fitted) ** 2 / fitted - 1).sum() / fitted.sum()))
    in_level, expected_in_level = (np.bincount(field.component, part * ~field.lone) for part in (guessed, expected))
    return {
        "shown": shown_cases(counts),
        "cases": cases,
        "target": np.log(np.divide(cases, expected, np.ones(len(field)), where=cases > 0)),
        "centring": _centring(model, cases, spread),
        "level_information": in_level,
        "level_target": np.log(np.divide(in_level, expected_in_level, np.ones(len(in_level)), where=in_level > 0)),
    }


class Nuts:
    def __init__(self, model: Model, options: Sampling, seed: int) -> None:
        self._model, self._options, self._seed = model, options, seed
        self._samplers: dict[bytes, Sampler] = {}

    def _sample(self, counts: Likelihood, threads: int) -> Chains:
        values = model_data(self._model, counts)
        # Maps that differ only in their shown counts share a compiled model.
        hidden = np.repeat(counts.high > counts.low, np.diff(counts.starts))
        fixed = counts.hidden_cells()[:4] if counts.family == POISSON else (counts.starts, counts.terms[hidden])
        layout = b"".join(np.asarray(values).tobytes() for values in (np.isnan(counts.low), *fixed))
        if layout not in self._samplers:
            built = build_model(self._model, counts, values)
            keep = ["log_risk", "beta", *HYPERPARAMETERS[self._model.name]]
            self._samplers = {layout: Sampler(built, keep, self._options)}
        random = stream(self._seed, hashlib.sha256(values["cases"].tobytes()).hexdigest())
        return self._samplers[layout].run(values, random, threads)

    def draws(self, counts: Likelihood, threads: int = 1) -> tuple[Floats, str]:
        """Of the risks, one chain after another; and any failure."""
        chains = self._sample(counts, threads)
        return risks_at(counts, np.concatenate(chains.draws["log_risk"], dtype=np.float64)), chains.failure

    def risks(self, counts: Likelihood) -> tuple[Floats, str]:
        draws, failure = self.draws(counts)
        return draws.mean(axis=0), failure

    def tails(self, counts: Likelihood, thresholds: Sequence[float]) -> tuple[Floats, str]:
        draws, failure = self.draws(counts)
        return np.array([(draws > threshold).mean(axis=0) for threshold in thresholds]), failure

    def summarise(self, counts: Likelihood, threshold: float, threads: int) -> Summary:
        model, chains = self._model, self._sample(counts, threads)
        beta = np.moveaxis(chains.draws["beta"] @ model.to_users_scale.T, -1, 0)
        named = dict(zip(model.coefficient_names, beta, strict=True))
        named |= model.with_precisions({name: chains.draws[name] for name in HYPERPARAMETERS[model.name]})
        parameters = [summarise(name, draws) for name, draws in named.items()]
        summary = summarise_risks(counts, chains.draws["log_risk"], threshold)
        return replace(summary, parameters=parameters, failure=chains.failure, diagnostics=chains.diagnostics)
