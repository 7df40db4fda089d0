"""Simulates the example data, each from a stated model."""

import numpy as np
import pandas as pd
from scipy import fft

from ratemap.arrays import Floats

HERD_RANGE_KM = 5.0
WIDTH_KM = 100.0
HEIGHT_KM = 300.0


def patch_uniforms(xy_km: Floats, range_km: float, random: np.random.Generator) -> Floats:
    """Return a uniform number for each point, shared by the points in one patch between random lines.

    Two points share a patch with probability exp(-3 distance / range), so any function of the numbers has exactly
    that correlation.
    """
    centred = xy_km - xy_km.mean(axis=0)
    radius = np.hypot(*centred.T).max()
    patch = np.zeros(len(xy_km), np.uint64)
    for _ in range(random.poisson(3 * np.pi * radius / range_km)):
        angle = random.uniform(0, np.pi)
        beyond = centred @ [np.cos(angle), np.sin(angle)] > random.uniform(-radius, radius)
        patch += beyond * random.integers(2**63, dtype=np.uint64)
    patches, position = np.unique(patch, return_inverse=True)
    return random.uniform(size=len(patches))[position]


def gaussian_field(xy_km: Floats, range_km: float, random: np.random.Generator, step_km: float = 0.2) -> Floats:
    """Draw a field with exponential correlation and variance 1 at the points, by circulant embedding on a raster."""
    shape = [fft.next_fast_len(int((extent + 4 * range_km) / step_km)) for extent in xy_km.max(axis=0)]
    dx, dy = (np.minimum(np.arange(n), n - np.arange(n)) * step_km for n in shape)
    spectrum = fft.rfft2(np.exp(-3 * np.hypot(dx[:, None], dy) / range_km)).real.clip(0)
    field = fft.irfft2(np.sqrt(spectrum) * fft.rfft2(random.normal(size=shape)), shape)
    return field[*(xy_km / step_km).astype(int).T]


def regional_level(xy_km: Floats) -> Floats:
    """Return a trend from -1 to 1 that is high in the north-west and in the south, and low between."""
    x, y = xy_km.T
    return (np.cos(2 * np.pi * y / 240) + np.cos(np.pi * x / WIDTH_KM) * y / HEIGHT_KM) / 2


def herds(random: np.random.Generator, count: int = 20_099, trend: float = 2.0) -> pd.DataFrame:
    """Simulate herds with a location, a size and a test's result.

    About 10% are positive: 60% in infected patches and 2% elsewhere, with odds that rise with the herd's size.
    The proportion of patches that are infected is 0.1 x exp(trend x regional level). Their range is HERD_RANGE_KM.
    """
    xy_km = random.uniform([0, 0], [WIDTH_KM, HEIGHT_KM], (count, 2)).round(3)
    infected = patch_uniforms(xy_km, HERD_RANGE_KM, random) < 0.1 * np.exp(trend * regional_level(xy_km))
    animals = np.ceil(random.lognormal(4, 0.6, count)).astype(int)
    odds = np.where(infected, 0.6 / 0.4, 0.02 / 0.98) * np.exp(0.004 * (animals - 65))
    north = np.array(["South", "Middle", "North"])[np.minimum(xy_km[:, 1] // 100, 2).astype(int)]
    return pd.DataFrame(
        {
            "herd": np.arange(1, count + 1),
            "x": xy_km[:, 0],
            "y": xy_km[:, 1],
            "region": np.char.add(north, np.where(xy_km[:, 0] < WIDTH_KM / 2, "-west", "-east")),
            "animals": animals,
            "positive": (random.uniform(size=count) < odds / (1 + odds)).astype(int),
        }
    )


def antibodies(herds: pd.DataFrame, random: np.random.Generator) -> Floats:
    """Simulate an antibody level in each herd's milk.

    It is 100, plus a field with sd 4 and range HERD_RANGE_KM, plus noise with sd 3, plus 60 x the regional level.
    """
    xy_km = herds[["x", "y"]].to_numpy()
    field = 4 * gaussian_field(xy_km, HERD_RANGE_KM, random) + random.normal(0, 3, len(xy_km))
    return (100 + field + 60 * regional_level(xy_km)).round(1)


def patients(
    ids: list[str], xy_km: Floats, population: Floats, random: np.random.Generator, count: int = 900
) -> pd.DataFrame:
    """Simulate times to relapse, seen at half-yearly visits over 5 to 8 years. 40% are cured.

    The others have S(t) = exp(-t^1.5 exp(eta)), with eta = -1 + 0.02 (age - 60) + 0.7 for the late stage + a frailty
    that falls from 0.6 in the west to -0.6 in the east.
    """
    area = random.choice(len(ids), count, p=population**0.8 / (population**0.8).sum())
    age = random.normal(60, 12, count).round()
    late = random.uniform(size=count) < 0.35
    frailty = 0.6 * np.cos(np.pi * (xy_km[:, 0] - xy_km[:, 0].min()) / np.ptp(xy_km[:, 0]))
    time = (random.exponential(size=count) / np.exp(-1 + 0.02 * (age - 60) + 0.7 * late + frailty[area])) ** (1 / 1.5)
    time[random.uniform(size=count) < 0.4] = np.inf
    last = random.integers(10, 17, count) / 2
    return pd.DataFrame(
        {
            "fips": np.array(ids)[area],
            "age": age.astype(int),
            "stage": np.where(late, "late", "early"),
            "last_clear": np.minimum(np.floor(2 * time) / 2, last),
            "relapse_seen": np.where(time < last, np.ceil(2 * time) / 2, np.nan),
        }
    )


def _waves(xy_km: Floats) -> Floats:
    """Return a surface from -1 to 1, in waves about 250 km long."""
    x, y = (xy_km - xy_km.mean(axis=0)).T
    return np.sin(x / 40) * np.cos(y / 90)


def screening(ids: list[str], xy_km: Floats, population: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Simulate attendance at a screening to which one in 400 people is invited.

    The log odds of attending are 0.85, plus waves of 0.4 and noise with sd 0.15.
    """
    invited = np.ceil(population / 400).astype(int)
    log_odds = 0.85 + 0.4 * _waves(xy_km) + random.normal(0, 0.15, len(ids))
    return pd.DataFrame(
        {"fips": ids, "invited": invited, "screened": random.binomial(invited, 1 / (1 + np.exp(-log_odds)))}
    )


def radon(ids: list[str], xy_km: Floats, homes: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Simulate each area's geometric mean of radon, with its 95% confidence interval.

    Log radon is 0.6, plus waves of 0.6 and noise with sd 0.15. A home's has sd 0.7; one home gives no value.
    """
    log_radon = 0.6 + 0.6 * _waves(xy_km) + random.normal(0, 0.15, len(ids))
    errors = 0.7 / np.sqrt(homes)
    mean = np.where(homes > 1, random.normal(log_radon, errors), np.nan)
    values = {"geometric_mean": mean, "lower": mean - 1.96 * errors, "upper": mean + 1.96 * errors}
    return pd.DataFrame(
        {"fips": ids, "homes": homes.astype(int)} | {key: np.exp(logs).round(2) for key, logs in values.items()}
    )


def heart_deaths(ids: list[str], xy_km: Floats, population: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Simulate a year's deaths by age, with counts of 1 to 9 suppressed. Smaller counties are older.

    The log rate is that of the age, plus waves of 0.25 and noise with sd 0.08, less 0.08 for each unit of log size.
    """
    age_structure = {"35-44": 0.15, "45-54": 0.13, "55-64": 0.09, "65-74": 0.07, "75-84": 0.045, "85+": 0.015}
    rates = np.array([30, 100, 260, 620, 1700, 5400]) / 1e5
    size = np.log(population) - np.log(population).mean()
    ageing = np.exp(np.outer(-0.1 * size, np.linspace(-1, 1, 6)))
    by_age = (population[:, None] * list(age_structure.values()) * ageing).round()
    risks = np.exp(0.25 * _waves(xy_km) + random.normal(0, 0.08, len(ids)) - 0.08 * size)
    deaths = random.poisson(by_age * rates * risks[:, None]).ravel()
    table = pd.MultiIndex.from_product([ids, age_structure], names=["fips", "age"]).to_frame(index=False)
    reported = np.where((deaths > 0) & (deaths < 10), "Suppressed", deaths.astype(str))
    return table.assign(deaths=reported, people=by_age.ravel().astype(int))
