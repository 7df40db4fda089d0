"""BYM2 by the Laplace engine against PyMC with nutpie, on simulated counts."""

import sys
import time

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show
from scipy import sparse
from threadpoolctl import threadpool_limits

from car_maps import draw_effects, rook_lattice
from ratemap.inference.linalg.graph import Field
from ratemap.inference.model.single_field import Model
from ratemap.inference.options import Sampling
from ratemap.smoothers.interface import Design
from ratemap.smoothers.registry import parse_method, prepare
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
    fitted = prepare("bym2", design).fit(design.observe(cases), 1.0)
    assert fitted.converged
    return fitted


def plain_model(design, cases):
    """BYM2 as it is usually written in PyMC, with areas in the engine's order."""
    import pymc as pm
    import pytensor.tensor as pt

    field = Field(design.geography.adjacency)
    ends, others = sparse.triu(field.adjacency).nonzero()
    with pm.Model() as model:
        u = pt.zeros(len(field))
        if field.lone.any():
            u = pt.set_subtensor(u[field.lone.nonzero()], pm.Normal("lone", shape=int(field.lone.sum())))
        for piece in np.flatnonzero(field.component_size > 1):
            inside = np.flatnonzero(field.component == piece)
            u = pt.set_subtensor(u[inside], pm.ZeroSumNormal(f"u{piece}", 1000, shape=len(inside)))
        pm.Potential("icar", -0.5 * ((u[ends] - u[others]) ** 2).sum())
        sigma, rho, v = pm.HalfNormal("sigma", 1), pm.Uniform("rho"), pm.Normal("v", shape=len(field))
        effects = sigma * (pt.sqrt(rho / field.icar_scale) * u + pt.sqrt(1 - rho) * v)
        log_risk = pm.Deterministic("log_risk", pm.Normal("beta", 0, 10) + effects)
        pm.Poisson("cases", design.size[field.order] * pt.exp(log_risk), observed=cases[field.order])
    return model, {}


def own_model(design, cases):
    from ratemap.inference.sampling.nuts import build_model, model_data

    model = Model("bym2", parse_method("bym2").priors, design.geography.adjacency, design.family, {})
    counts = model.counts(design.observe(cases))
    return build_model(model, counts, model_data(model, counts)), model_data(model, counts)


def sampler_seconds(write_model, design, cases, draws):
    """Two chains on two cores until the least bulk ESS is 400, less the share of draws that went past it."""
    from ratemap.inference.sampling.sampler import Sampler

    model, data = write_model(design, cases)
    sampler = Sampler(model, ["log_risk", "beta", "sigma", "rho"], Sampling(chains=2, draws=10, tune=10))
    sampler.run(data, np.random.default_rng(1), 2)
    while True:
        sampler.options = Sampling(chains=2, draws=draws, target_accept=0.8)
        started = time.perf_counter()
        chains = sampler.run(data, np.random.default_rng(1), 2)
        seconds, ess = time.perf_counter() - started, chains.diagnostics["ess"]
        if ess >= 400:
            break
        draws = int(draws * 500 / ess)
    risks, fitted = np.exp(chains.draws["log_risk"]).mean(axis=(0, 1)), fit(design, cases)
    assert (abs(Field(design.geography.adjacency).restore(risks) - fitted.risk) / fitted.sd).max() < 0.2
    return seconds * (1000 + draws * 400 / ess) / (1000 + draws)


def main():
    peers = {"plain PyMC": plain_model, "`nuts`": own_model}
    geography, table = north_carolina()
    design, cases = Design(geography, table["expected"].to_numpy()), table["low"].to_numpy()
    maps = np.random.default_rng(1).poisson(design.size * fit(design, cases).risk, (1000, 100))
    (ours,) = best_seconds(lambda: prepare("bym2", design).smooth(maps, threads=2))
    for name, peer in peers.items():
        theirs = sampler_seconds(peer, design, cases, 2000)
        show(f"1,000 refits ({ours:.1f} s) in runs of {name} ({theirs:.1f} s)", f"{ours / theirs:.1f}", "<= 3")

    design, cases = counties()
    (ours,) = best_seconds(lambda: fit(design, cases))
    for name, peer in peers.items():
        theirs = sampler_seconds(peer, design, cases, 6000)
        show(f"US counties ({ours:.2f} s) against {name} ({theirs:.0f} s)", f"{theirs / ours:.0f}x", ">= 50x")
    show("Memory on US counties", f"{peak_mb(sys.executable, __file__, 'counties'):.0f} MB", "< 1000 MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        if "counties" in sys.argv:
            fit(*counties(exact=False))
        else:
            main()
