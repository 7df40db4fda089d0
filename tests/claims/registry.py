"""The registry of simulations that measure the error rate of each kind of claim that a finding can assert."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np


class Simulation(NamedTuple):
    """A simulated study that tests a claim, and how many times it is run."""

    study: Callable
    """A function of a random generator, whether to suppress counts of 1 to 9, and whether the effect is there."""
    runs: int
    missed: Callable | None
    """For a claim that is an interval: the proportion of its intervals that missed, as a function of the facts."""


SIMULATIONS: dict[str, list[Simulation]] = {}


def simulates(*claims, runs=200, **intervals):
    """Register the decorated study for these claims.

    It returns its findings, or a tuple of those and of facts. Each keyword names a claim that is an interval, and gives
    the function of the facts that says whether the interval missed.
    """

    def register(study):
        for name, missed in (dict.fromkeys(claims) | intervals).items():
            SIMULATIONS.setdefault(name, []).append(Simulation(study, runs, missed))
        return study

    return register


@cache
def _run(study, number, effect):
    result = study(np.random.default_rng([21, number, effect]), number % 2 == 1, effect)
    findings, facts = result if isinstance(result, tuple) else (result, None)
    return {claim for finding in findings for claim in finding.claims}, facts


def claim_rates(claim, simulation):
    """Return how often the claim is made wrongly, and how often rightly where it is true.

    For a test these are its false positive rate and its power, which takes a quarter as many runs. For an interval they
    are the proportions of runs in which it is quoted and misses, and in which it is quoted and covers.
    """
    if simulation.missed:
        runs = [_run(simulation.study, number, True) for number in range(simulation.runs)]
        missed = [simulation.missed(facts) for asserted, facts in runs if claim in asserted]
        return sum(missed) / len(runs), (len(missed) - sum(missed)) / len(runs)
    false_positive_rate, power = (
        np.mean([claim in _run(simulation.study, number, effect)[0] for number in range(runs)])
        for effect, runs in ((False, simulation.runs), (True, simulation.runs // 4))
    )
    return false_positive_rate, power


def outside(true_value, lower, upper):
    """Return the proportion of intervals that miss the true value. A NaN limit is no limit."""
    return float(np.mean((np.asarray(lower) > true_value) | (np.asarray(upper) < true_value)))
