"""Simulated truths and data, which all methods share, and each method's estimates from them.

A replicate is an array of [TRUTH or DATA] x scenarios x [SCORED or CALIBRATING] x truths x areas, and a method's
estimates lack the first axis. For counts, the truth is the relative risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.arrays import Floats
from ratemap.families.base import Poisson
from ratemap.progress import Progress
from ratemap.smoothers.interface import Smoother
from ratemap.smoothers.truths import TruthName, make_truth
from ratemap.streams import stream

TRUTH, DATA = 0, 1
SCORED, CALIBRATING = 0, 1


def replicate_shape(scenarios: Sequence[Scenario], truths: Sequence[str]) -> tuple[int, ...]:
    return 2, len(scenarios), 2, len(truths), len(scenarios[0].design.size)


def _observe(scenario: Scenario, truth: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    family = scenario.design.family
    risk = family.risks(truth) * (scenario.level if isinstance(family, Poisson) else 1.0)
    return risk, family.draw(risk, random)


def draw_replicates(
    scenarios: Sequence[Scenario], truths: Sequence[TruthName], seed: int, study: str, numbers: range
) -> Iterator[Floats]:
    draws = [
        [make_truth(name, scenario.design.geography.xy_km, scenario.tau, scenario.range_km) for name in truths]
        for scenario in scenarios
    ]
    progress = Progress(f"{study}: drawing replicates", len(numbers))
    for number in numbers:
        replicate = np.empty(replicate_shape(scenarios, truths))
        for (at, scenario), half, (slot, name) in product(enumerate(scenarios), range(2), enumerate(truths)):
            place = filter(None, [scenario.outcome, "calibrating" if half == CALIBRATING else ""])
            random = stream(seed, study, "audit", name, number, *place)
            replicate[:, at, half, slot] = _observe(scenario, draws[at][slot](random), random)
        yield replicate
        progress.advance()


def smooth_replicates(
    smoothers: Sequence[Smoother[Any]], batches: Iterable[Floats], threads: int, progress: Progress
) -> Iterator[Floats]:
    """The estimates for each batch of replicates' data, with a smoother for each scenario."""
    for data in batches:
        estimates = np.empty_like(data)
        for at, smoother in enumerate(smoothers):
            own = data[:, at]
            estimates[:, at] = smoother.smooth(own.reshape(-1, own.shape[-1]), threads).reshape(own.shape)
        yield estimates
        progress.advance(len(data))
