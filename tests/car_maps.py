"""Simulated counts for the CAR family, and its models written out with dense matrices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemap.geometry.geography import unique_links
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design
from sample_maps import lattice, north_carolina, points

MODELS = ["iid", "car", "icar", "bym", "dean", "bym2", "leroux"]


def rook_lattice(columns, rows):
    cells = np.arange(columns * rows).reshape(rows, columns)
    across, down = (cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])
    return points(lattice(columns, rows), np.vstack([np.stack(pair, -1).reshape(-1, 2) for pair in (across, down)]))


def cut(geography, *components):
    """Return the map without the links between each of these sets of areas and the rest."""
    component = np.zeros(len(geography))
    for number, areas in enumerate(components):
        component[list(areas)] = number + 1
    ends, others = geography.links.T
    return replace(geography, links=unique_links(geography.links[component[ends] == component[others]]))


def covariance(model, geography, sigma, second):
    """Return the covariance of the area effects. `second` is rho, or BYM's sigma_iid."""
    links = geography.adjacency.toarray()
    degree, identity = np.diag(np.maximum(links.sum(axis=1), 1)), np.eye(len(links))
    if model == "iid":
        return sigma**2 * identity
    if model == "car":
        return sigma**2 * np.linalg.inv(degree - second * links)
    if model == "leroux":
        return sigma**2 * np.linalg.inv(second * (degree - links) + (1 - second) * identity)
    icar = np.linalg.pinv(degree - links, 1e-10, hermitian=True)
    if model == "icar":
        return sigma**2 * icar
    if model == "bym":
        return sigma**2 * icar + second**2 * identity
    if model == "bym2":
        for component in np.unique(geography.component):
            inside = geography.component == component
            icar[np.ix_(inside, inside)] /= np.exp(np.log(np.diag(icar)[inside]).mean())
    return sigma**2 * (second * icar + (1 - second) * identity)


def level_covariance(model, geography):
    """Return the covariance of the components' levels, which differ from the largest one's by standard normals."""
    total, linked = np.zeros((len(geography), len(geography))), geography.degree > 0
    for component in np.unique(geography.component[linked])[1:] if model in ("icar", "bym", "dean", "bym2") else ():
        inside = geography.component == component
        shift = np.where(linked, inside - inside[linked].mean(), 0)
        total += np.outer(shift, shift)
    return total


def draw_effects(model, geography, sigma, second, random):
    values, vectors = np.linalg.eigh(covariance(model, geography, sigma, second))
    root = vectors * np.sqrt(np.where(values > 1e-10 * values.max(), values, 0)) @ vectors.T
    return root @ random.standard_normal(len(values))


def with_suppression(cases, most=0, missing=()):
    """Return the counts with those from 1 to `most` suppressed, and those at the positions `missing` missing."""
    suppressed = (cases >= 1) & (cases <= most)
    low, high = np.where(suppressed, 1.0, cases), np.where(suppressed, float(most), cases)
    low[list(missing)] = high[list(missing)] = np.nan
    return Observed(low, high)


def carolina(cases_per_area, sigma, islands=False, suppress=0, missing=(), seed=0):
    """Return a design for North Carolina's counties with one covariate, and counts simulated from BYM2."""
    geography, table = north_carolina()
    if islands:
        west = np.argsort(geography.xy_km[:, 0])
        geography = cut(geography, west[:8], [west[-1]], [west[-2]], [west[50]], geography.links[100])
    random = np.random.default_rng(seed)
    expected = cases_per_area * table["expected"].to_numpy() / table["expected"].mean()
    x = random.normal(20, 5, len(expected))
    log_risk = 0.03 * (x - 20) + draw_effects("bym2", geography, sigma, 0.7, random)
    cases = random.poisson(expected * np.exp(log_risk)).astype(float)
    return Design(geography, expected, covariates={"x": x}), with_suppression(cases, suppress, missing)


def gaps(fit, sampled):
    """Return the largest differences of the means, and of the limits, in the sampled fit's posterior sds."""
    ends = np.maximum(abs(fit.lower - sampled.lower), abs(fit.upper - sampled.upper))
    return (abs(fit.risk - sampled.risk) / sampled.sd).max(), (ends / sampled.sd).max()


def spain(data):
    """Return the design and the counts, with the exclave Llívia joined to its nearest neighbour as in bigDM."""
    folder = data / "spain_municipalities_simulated"
    areas = pd.read_csv(folder / "areas.csv", dtype={"id": str}).set_index("id")
    pairs = [*pd.read_csv(folder / "neighbours.csv", dtype=str).to_numpy(), ("17094", "17141")]
    geography = points(areas[["x", "y"]] / 1000, areas.index.get_indexer(np.ravel(pairs)).reshape(-1, 2))
    return Design(geography, areas["expected"].to_numpy()), areas["observed"].to_numpy(float)
