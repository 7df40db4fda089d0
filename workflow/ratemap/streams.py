"""Random streams that depend on names and numbers alone, never on the order in which jobs run."""

import hashlib
import json

import numpy as np


def random_stream(seed: int, *keys: str | int) -> np.random.Generator:
    """Return the random generator for a seed and some keys, such as (study, analysis, scenario, replicate).

    Its state is a SHA-256 hash of them, so different keys give independent streams.
    """
    digest = hashlib.sha256(json.dumps([seed, *keys]).encode()).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))
