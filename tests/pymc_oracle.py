"""BYM2 written plainly in PyMC, as an oracle for the library's engines. It imports nothing from the library."""

import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.special import gammaln

with warnings.catch_warnings():
    # ArviZ announces its next major version on import.
    warnings.simplefilter("ignore", FutureWarning)
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

# nutpie compiles with numba. PyTensor would also call a C compiler for small side computations, which takes longer.
pytensor.config.cxx = ""


def bym2(adjacency, expected, low, high):
    """Return the model of Riebler et al. (2016), for Poisson counts that lie from `low` to `high` (NaN if missing).

    The intrinsic field sums to zero and is scaled on each connected component, and is a standard normal on an island.
    Each component but the largest has a standard normal level; the levels are centred over the areas with neighbours.
    """
    labels = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(labels)
    linked = sizes[labels] > 1
    with pm.Model() as model:
        structured = pt.zeros(len(labels))
        levels = pt.zeros(len(labels))
        if not linked.all():
            structured = structured[np.flatnonzero(~linked)].set(pm.Normal("islands", shape=int((~linked).sum())))
        for label in np.flatnonzero(sizes > 1):
            members = np.flatnonzero(labels == label)
            within = adjacency[members][:, members].astype(float)
            first, second = sparse.triu(within).nonzero()
            field = pm.ZeroSumNormal(f"field{label}", 1000, shape=len(members))
            pm.Potential(f"icar{label}", -0.5 * ((field[first] - field[second]) ** 2).sum())
            variances = np.linalg.inv(laplacian(within).toarray() + 1 / len(members)).diagonal() - 1 / len(members)
            structured = structured[members].set(field / np.exp(np.log(variances).mean() / 2))
            if label != sizes.argmax():
                levels += pm.Normal(f"level{label}") * linked * ((labels == label) - len(members) / linked.sum())
        sigma = pm.HalfNormal("sigma", 1)
        rho = pm.Uniform("rho")
        effects = sigma * (pt.sqrt(rho) * structured + pt.sqrt(1 - rho) * pm.Normal("noise", shape=len(labels)))
        log_risk = pm.Deterministic("log_risk", pm.Normal("intercept", 0, 10) + levels + effects)
        log_means = np.log(expected) + log_risk
        reported = np.flatnonzero(low == high)
        pm.Poisson("cases", pt.exp(log_means[reported]), observed=low[reported])
        if len(suppressed := np.flatnonzero(high > low)):
            cases = low[suppressed, None] + np.arange((high - low)[suppressed].max() + 1)
            log_mean = log_means[suppressed, None]
            probabilities = pt.exp(cases * log_mean - pt.exp(log_mean) - gammaln(cases + 1))
            pm.Potential("ranges", pt.log((probabilities * (cases <= high[suppressed, None])).sum(axis=1)).sum())
    return model


def sampler_of(model, names):
    """Compile a PyMC model. Return a function of nutpie's options that gives the named variables' chains x draws."""

    def quietly(function, *arguments, **options):
        with warnings.catch_warnings():
            # These are about the libraries' own speed and caches.
            warnings.filterwarnings("ignore", module=r"numba|nutpie|pytensor")
            return function(*arguments, **options)

    compiled = quietly(nutpie.compile_pymc_model, model, var_names=names)

    def sample(**options):
        trace = quietly(nutpie.sample, compiled, **options, save_warmup=False, progress_bar=False)
        return {name: np.atleast_3d(trace.posterior[name].to_numpy()) for name in names}

    return sample
