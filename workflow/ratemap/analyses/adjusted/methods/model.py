"""Describe the model of age-specific rates as a latent Gaussian model.

A cell's log rate, or log odds, is the study's at that age and period, plus the area's effect, plus the area's
departures by age and by period.
"""

import numpy as np
from scipy import sparse

from ratemap.analyses.adjusted.options import AdjustedPriors
from ratemap.arrays import Floats
from ratemap.inference.model.effects import Bounded, Effects, Scale, ScaledLoadings, Term, convolution_terms
from ratemap.inference.model.group_effects import with_groups
from ratemap.inference.model.latent import Coefficients, LatentGaussianModel
from ratemap.inference.model.priors import BoundedPrior, ScalePrior
from ratemap.inference.model.random_walks import walk_loadings


def _line(positions: Floats) -> Floats:
    """Return a centred column that rises by 1 from the first position to the last, or none for a single one."""
    return ((positions - positions.mean()) / np.ptp(positions))[:, None] if len(positions) > 1 else np.empty((1, 0))


def _walk(kind: str, positions: Floats) -> Floats:
    """Return a random walk's loadings, which have no columns if there are too few positions for it."""
    return walk_loadings(kind, positions) if len(positions) > 1 + (kind == "rw2") else np.empty((len(positions), 0))


def build_model(
    adjacency: sparse.csr_array, years: Floats, bands: int, priors: AdjustedPriors, groups: Floats | None = None
) -> LatentGaussianModel:
    """Return the model whose cells are periods x bands, with fixed effects for the rows of a `group_design`.

    The study's curves of age and time have fixed, wide priors. The curve of age thus continues in a straight line to an
    age whose counts are all suppressed, while any age or period with some tens of cases speaks for itself.
    """
    ages = np.arange(float(bands))
    all_ages = np.ones((bands, 1))
    all_periods = np.ones((len(years), 1))
    age_walk = np.kron(all_periods, _walk("rw1", ages))
    time_walk = np.kron(_walk("rw1", years), all_ages)
    interaction = np.asarray(np.kron(_walk("rw1", years), _walk("rw1", ages)), float)
    curves = np.hstack([np.kron(all_periods, _walk("rw2", ages)), time_walk])
    level = np.ones((len(years) * bands, 1))
    fixed = np.hstack([level, np.kron(all_periods, _line(ages)), np.kron(_line(years), all_ages)])

    def scale(name: str, start: float) -> Scale:
        """Return the named standard deviation as a hyperparameter, with the user's prior or else a half-normal(1)."""
        return Scale(name, getattr(priors, name) or ScalePrior(half_normal=1), 1, start)

    uniform = BoundedPrior(uniform=(0, 1))
    terms = convolution_terms(level, "sigma", "rho")
    hyperparameters: list[Scale | Bounded] = [scale("sigma", 0.25), Bounded("rho", uniform)]
    for name, loadings in {"sigma_age": age_walk, "sigma_trend": time_walk}.items():
        if loadings.size:
            hyperparameters.append(scale(name, 0.1))
            terms += convolution_terms(np.asarray(loadings, float), name, "rho_departures")
    if len(terms) > 2:
        hyperparameters.append(Bounded("rho_departures", uniform))
    if interaction.size:
        hyperparameters.append(scale("sigma_age_trend", 0.05))
        terms.append(Term("shared", ScaledLoadings(interaction, "sigma_age_trend")))
    if curves.size:
        terms.append(Term("shared", lambda _: curves))

    slopes = {"age slope": ages, "time slope": years}
    names = ["intercept", *(name for name, positions in slopes.items() if len(positions) > 1)]
    matrix = np.broadcast_to(fixed, (adjacency.shape[0], *fixed.shape))
    coefficients = Coefficients(names, matrix, np.tile([0.0, 10.0], (len(names), 1)), np.eye(len(names)))
    if groups is not None:
        coefficients = with_groups(coefficients, groups, fixed)
    return LatentGaussianModel(adjacency, Effects(hyperparameters, terms), coefficients)
