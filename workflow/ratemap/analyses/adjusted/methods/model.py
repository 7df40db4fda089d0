"""log rate = the study's rate at that age and period + the area's effect + its departures by age and by period."""

import numpy as np
from scipy import sparse

from ratemap.analyses.adjusted.options import AdjustedPriors
from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.model import BlockModel, Coefficients
from ratemap.inference.model.effects import Effects, Scale, Share, Term, Values
from ratemap.inference.model.group_effects import with_groups
from ratemap.inference.model.priors import ScalePrior, SharePrior
from ratemap.inference.model.random_walks import walk_loadings


def _line(places: Floats) -> Floats:
    """A column that rises by 1 from the first place to the last; none for a single place."""
    return ((places - places.mean()) / np.ptp(places))[:, None] if len(places) > 1 else np.empty((1, 0))


def _walk(kind: str, places: Floats) -> Floats:
    return walk_loadings(kind, places) if len(places) > 1 + (kind == "rw2") else np.empty((len(places), 0))


def _mixed(loadings: Floats, sigma: str, rho: str) -> list[Term]:
    """As in `bym2`: partly smooth over the map, and partly each area's own."""

    def structured(values: Values) -> Floats:
        return values[sigma] * values[rho] ** 0.5 * loadings

    def independent(values: Values) -> Floats:
        return values[sigma] * (1 - values[rho]) ** 0.5 * loadings

    return [Term("scaled_icar", structured), Term("independent", independent)]


def build_model(
    adjacency: sparse.csr_array, years: Floats, bands: int, priors: AdjustedPriors, groups: Floats | None = None
) -> BlockModel:
    """The study's own curves have fixed, wide priors. Its log rates go on in a straight line to an age whose counts are
    all hidden, and any age or period with some tens of cases speaks for itself."""
    ages, every_age, always = np.arange(float(bands)), np.ones((bands, 1)), np.ones((len(years), 1))
    of_age, of_time = np.kron(always, _walk("rw1", ages)), np.kron(_walk("rw1", years), every_age)
    lines = np.hstack([np.kron(always, _line(ages)), np.kron(_line(years), every_age)])
    level, both = np.ones((len(lines), 1)), np.kron(_walk("rw1", years), _walk("rw1", ages))
    curves = np.hstack([np.kron(always, _walk("rw2", ages)), of_time])

    def scale(name: str, usual: float) -> Scale:
        return Scale(name, getattr(priors, name) or ScalePrior(half_normal=1), 1, usual)

    uniform, terms = SharePrior(uniform=(0, 1)), _mixed(level, "sigma", "rho")
    hyperparameters: list[Scale | Share] = [scale("sigma", 0.25), Share("rho", uniform)]
    for name, loadings in {"sigma_age": of_age, "sigma_trend": of_time}.items():
        if loadings.size:
            hyperparameters.append(scale(name, 0.1))
            terms += _mixed(np.asarray(loadings, float), name, "rho_departures")
    if len(terms) > 2:
        hyperparameters.append(Share("rho_departures", uniform))
    if both.size:
        hyperparameters.append(scale("sigma_age_trend", 0.05))
        terms.append(Term("shared", lambda values: values["sigma_age_trend"] * both))
    if curves.size:
        terms.append(Term("shared", lambda _: curves))

    fixed, areas = np.hstack([level, lines]), adjacency.shape[0]
    names = ["intercept", *(name for name, own in (("age slope", ages), ("time slope", years)) if len(own) > 1)]
    matrix = np.broadcast_to(fixed, (areas, *fixed.shape))
    coefficients = Coefficients(names, matrix, np.tile([0.0, 10.0], (len(names), 1)), np.eye(len(names)))
    if groups is not None:
        coefficients = with_groups(coefficients, groups, fixed)
    return BlockModel(adjacency, Effects(hyperparameters, terms), coefficients)
