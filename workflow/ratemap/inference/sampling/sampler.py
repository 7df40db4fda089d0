"""Sampling a PyMC model with nutpie. Import this only in a job that samples."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.model.priors import ScalePrior, SharePrior
from ratemap.inference.options import Sampling
from ratemap.inference.sampling.chains import Chains, run_chains

with warnings.catch_warnings():
    # ArviZ announces its next major version on import.
    warnings.simplefilter("ignore", FutureWarning)
    import nutpie
    import pymc
    import pytensor
    from pytensor.graph import ancestors

# nutpie compiles with numba. PyTensor would also call a C compiler for small side computations, which takes longer.
pytensor.config.cxx = ""


def scale_variable(name: str, prior: ScalePrior, power: int) -> Any:
    """A standard deviation, under a prior for that power of it. Call it inside a model."""
    if prior.half_normal:
        raised = pymc.HalfNormal(f"{name}_raised", prior.half_normal, initval=0.3**power)
    else:
        raised = pymc.Gamma(f"{name}_raised", *prior.shape_and_rate, initval=0.3**power)
    return pymc.Deterministic(name, raised ** (1 / power))


def share_variable(name: str, prior: SharePrior) -> Any:
    low, high = prior.bounds
    return pymc.Deterministic(name, low + (high - low) * pymc.Beta(f"{name}_unit", *prior.shapes))


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        # These are about the libraries' own speed and caches, and no user can act on them.
        warnings.filterwarnings("ignore", module=r"numba|nutpie|pytensor")
        yield


class Sampler:
    """A model compiled once, and sampled for any values of its `pymc.Data`."""

    def __init__(self, model: Any, keep: list[str], options: Sampling) -> None:
        self._keep, self.options = keep, options
        self._used = {variable.name for variable in ancestors([model.logp()])}
        with _quietly():
            self._compiled = nutpie.compile_pymc_model(model, var_names=keep)

    def run(self, data: Mapping[str, Floats], random: np.random.Generator, threads: int) -> Chains:
        """The draws do not depend on `threads`."""
        with _quietly():
            compiled = self._compiled.with_data(**{name: data[name] for name in data.keys() & self._used})
            return run_chains(compiled, self._keep, self.options.model_dump(), int(random.integers(2**63)), threads)
