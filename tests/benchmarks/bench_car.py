"""BYM2 by the Laplace engine against PyMC with nutpie, on simulated counts."""

import sys
import time

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show
from threadpoolctl import threadpool_limits

from car_maps import draw_effects, rook_lattice
from ratemap.inference.model.priors import Priors
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import single_field_model
from ratemap.inference.options import Sampling
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import prepare_smoother
from sample_maps import US_COUNTIES, geography_of, north_carolina


def counties(exact=True):
    """About the deaths from breast cancer in 18 years. Without `exact`, no dense matrix is made."""
    geography, random = geography_of(US_COUNTIES, "fips"), np.random.default_rng(1)
    expected = 0.0024 * pd.read_parquet(US_COUNTIES).set_index("fips").loc[geography.ids, "population_2010"].to_numpy()
    effects = draw_effects("bym2", geography, 0.15, 0.7, random) if exact else waves(geography.xy_km / 300, random)
    return Design(geography, expected), random.poisson(expected * np.exp(effects)).astype(float)


def waves(xy, random):
    return 0.3 * np.sin(xy[:, 0]) * np.cos(xy[:, 1]) + random.normal(0, 0.15, len(xy))


def tracts():
    geography, random = rook_lattice(292, 250), np.random.default_rng(1)
    expected = random.gamma(4, 1, len(geography))
    return Design(geography, expected), random.poisson(expected * np.exp(waves(geography.xy_km / 8, random))) * 1.0


def fit(design, cases):
    fitted = prepare_smoother("bym2", design).fit(design.observe(cases), 1.0)
    assert fitted.converged
    return fitted


def pymc_sampler(design, cases):
    """Return a function of `Sampling` that gives the chains of BYM2 as it is usually written in PyMC."""
    from pymc_oracle import bym2, sampler_of
    from ratemap.inference.sampling.chains import Chains

    model = bym2(design.geography.adjacency, design.size, cases, cases)
    sample = sampler_of(model, ["log_risk", "intercept", "sigma", "rho"])
    return lambda options: Chains(sample(**options.model_dump(), seed=1, cores=2), 0)


def nuts_sampler(design, cases):
    """Return a function of `Sampling` that gives the chains of the `nuts` engine."""
    from ratemap.inference.sampling.posterior import PosteriorDensity

    priors = Priors()
    model = single_field_model("bym2", priors, design.geography.adjacency, Regression({}, len(cases), priors))
    density = PosteriorDensity(model, design.family.likelihood(design.observe(cases)))
    return lambda options: density.sample(options, np.random.default_rng(1), 2)


def sampler_seconds(make_sampler, design, cases, draws):
    """Time two chains on two cores until the least bulk ESS is 400, less the proportion of draws that went past it."""
    sample = make_sampler(design, cases)
    sample(Sampling(chains=2, draws=10, tune=10))
    while True:
        started = time.perf_counter()
        chains = sample(Sampling(chains=2, draws=draws, target_accept=0.8))
        seconds, ess = time.perf_counter() - started, chains.diagnostics["ess"]
        if ess >= 400:
            break
        draws = int(draws * 500 / ess)
    risks = np.exp(chains.draws.get("log_risk", chains.draws.get("predictor"))).mean(axis=(0, 1), dtype=float)
    fitted = fit(design, cases)
    assert (abs(risks - fitted.risk) / fitted.sd).max() < 0.2
    return seconds * (1000 + draws * 400 / ess) / (1000 + draws)


def main():
    peers = {"plain PyMC": pymc_sampler, "`nuts`": nuts_sampler}
    geography, table = north_carolina()
    design, cases = Design(geography, table["expected"].to_numpy()), table["low"].to_numpy()
    maps = np.random.default_rng(1).poisson(design.size * fit(design, cases).risk, (1000, 100))
    (laplace,) = best_seconds(lambda: prepare_smoother("bym2", design).smooth(maps, threads=2))
    for name, peer in peers.items():
        sampled = sampler_seconds(peer, design, cases, 2000)
        show(f"1,000 refits ({laplace:.1f} s) in runs of {name} ({sampled:.1f} s)", f"{laplace / sampled:.1f}", "<= 3")

    design, cases = counties()
    (laplace,) = best_seconds(lambda: fit(design, cases))
    for name, peer in peers.items():
        sampled = sampler_seconds(peer, design, cases, 6000)
        show(f"US counties ({laplace:.2f} s) against {name} ({sampled:.0f} s)", f"{sampled / laplace:.0f}x", ">= 50x")
    show("Memory on US counties", f"{peak_mb(sys.executable, __file__, 'counties'):.0f} MB", "< 1000 MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        if "counties" in sys.argv:
            fit(*counties(exact=False))
        else:
            main()
