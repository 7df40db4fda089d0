"""Simulate the true values and data that all methods share, and apply one method to them.

A replicate is an array of [TRUTH or DATA] x scenarios x [SCORED or CALIBRATING] x spatial patterns x areas, and a
method's estimates lack the first axis. For counts, the true value is the relative risk.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ratemap.analyses.audit.methods.scenario import Scenario
from ratemap.arrays import Floats
from ratemap.progress import Progress
from ratemap.smoothers.interface import Smoother
from ratemap.smoothers.scenarios import ScenarioName, effect_simulator
from ratemap.streams import random_stream

TRUTH, DATA = 0, 1
SCORED, CALIBRATING = 0, 1


def replicate_shape(scenarios: Sequence[Scenario], patterns: Sequence[str]) -> tuple[int, ...]:
    """Return a replicate's shape: (truth, data) x scenarios x (scored, calibrating) x spatial patterns x areas."""
    return 2, len(scenarios), 2, len(patterns), len(scenarios[0].design.size)


def draw_replicates(
    scenarios: Sequence[Scenario], patterns: Sequence[ScenarioName], seed: int, study: str, numbers: range
) -> Iterator[Floats]:
    """Yield the simulated true values and data of each numbered replicate, for every scenario and spatial pattern.

    Each map has its own random stream, so the results do not depend on how the replicates are split among jobs.
    """
    generators = [
        [effect_simulator(name, scenario.design.geography.xy_km, scenario.tau, scenario.range_km) for name in patterns]
        for scenario in scenarios
    ]
    progress = Progress(f"{study}: drawing replicates", len(numbers))
    for number in numbers:
        replicate = np.empty(replicate_shape(scenarios, patterns))
        for (index, scenario), half, (slot, name) in product(enumerate(scenarios), range(2), enumerate(patterns)):
            key = filter(None, [scenario.outcome, "calibrating" if half == CALIBRATING else ""])
            random = random_stream(seed, study, "audit", name, number, *key)
            risks = scenario.design.family.scenario_risks(generators[index][slot](random), scenario.level)
            replicate[:, index, half, slot] = risks, scenario.design.family.simulate(risks, random)
        yield replicate
        progress.advance()


def smooth_replicates(
    smoothers: Sequence[Smoother[Any]], batches: Iterable[Floats], threads: int, progress: Progress
) -> Iterator[Floats]:
    """Yield the estimates for each batch of simulated data, given one smoother for each scenario."""
    for data in batches:
        estimates = np.empty_like(data)
        for index, smoother in enumerate(smoothers):
            maps = data[:, index]
            estimates[:, index] = smoother.smooth(maps.reshape(-1, maps.shape[-1]), threads).reshape(maps.shape)
        yield estimates
        progress.advance(len(data))
