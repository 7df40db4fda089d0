"""Running nutpie's chains and judging them. Import this only in a job that samples."""

import multiprocessing
import os
import sys
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.options import Sampling
from ratemap.inference.parameter import LEVELS, Parameter

with warnings.catch_warnings():
    # ArviZ announces its next major version on import.
    warnings.simplefilter("ignore", FutureWarning)
    import arviz
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

# The limits of Vehtari et al. (2021).
MOST_RHAT, LEAST_ESS = 1.01, 400
MOST_DIVERGENT_SHARE = 0.001
_forked_work: Callable[[Any], Any]


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _adopt(work: Callable[[Any], Any], parent: int) -> None:
    global _forked_work
    _forked_work = work
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()


def _call_forked(task: Any) -> Any:
    return _forked_work(task)


def _in_processes(work: Callable[[Any], Any], tasks: Iterable[Any], processes: int) -> list[Any]:
    """For work that holds the interpreter's lock. Forking is safe only on Linux; elsewhere the tasks take turns."""
    if processes == 1 or sys.platform != "linux":
        return list(map(work, tasks))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        with ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _adopt, (work, os.getpid())) as pool:
            return list(pool.map(_call_forked, tasks))


def _diagnose(draws: Floats) -> tuple[Floats, Floats]:
    """Bulk ESS and R-hat of each element."""
    with np.errstate(invalid="ignore", divide="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains", UserWarning)
        chains = arviz.convert_to_dataset(draws)
        return arviz.ess(chains)["x"].to_numpy(), arviz.rhat(chains)["x"].to_numpy()


def summarise(name: str, draws: Floats) -> Parameter:
    """From chains x draws."""
    draws = draws.astype(np.float64)
    return Parameter(name, draws.mean(), draws.std(ddof=1), *np.quantile(draws, LEVELS), *map(float, _diagnose(draws)))


@dataclass(frozen=True)
class Chains:
    draws: Mapping[str, Floats]
    """Chains x draws x the variable's shape."""
    divergences: int
    threads: int = field(default=1, compare=False)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The worst over every element of every variable that is not constant."""
        flat = [draws.reshape(*draws.shape[:2], -1) for draws in self.draws.values()]
        parts = [draws[..., first : first + 200] for draws in flat for first in range(0, draws.shape[2], 200)]
        processes = self.threads if len(parts) > 2 * len(flat) else 1
        found = _in_processes(lambda at: _diagnose(parts[at]), range(len(parts)), processes)
        ess, rhat = (np.concatenate(values) for values in zip(*found, strict=True))
        varies = np.concatenate([np.ptp(part, axis=(0, 1)) != 0 for part in parts])
        return {"rhat": float(rhat[varies].max()), "ess": float(ess[varies].min()), "divergences": self.divergences}

    @property
    def failure(self) -> str:
        """Why the chains have not converged, if they have not."""
        chains, length = next(iter(self.draws.values())).shape[:2]
        rhat, ess, reasons = self.diagnostics["rhat"], self.diagnostics["ess"], []
        if not (rhat <= MOST_RHAT and ess >= LEAST_ESS):
            reasons.append(f"R-hat {rhat:.3f} and ESS {ess:.0f} (raise `sampling.draws`)")
        if self.divergences > MOST_DIVERGENT_SHARE * chains * length:
            reasons.append(f"{self.divergences} divergences (raise `sampling.target_accept`)")
        return "; ".join(reasons)


def run_chains(compiled: Any, keep: Iterable[str], options: Mapping[str, Any], seed: int, threads: int) -> Chains:
    """For one of nutpie's models, and the options of `Sampling`. The draws do not depend on `threads`."""
    trace = nutpie.sample(compiled, **options, cores=threads, seed=seed, save_warmup=False, progress_bar=False)
    draws = {name: trace.posterior[name].to_numpy() for name in keep}
    return Chains(draws, int(trace.sample_stats["diverging"].sum()), threads)


class Density(ABC):
    """A posterior with its gradient written out. Its kernels are cached, where PyMC would compile for each run."""

    size: int

    @abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The log density of an unconstrained vector, up to a constant, and its gradient."""

    @abstractmethod
    def expand(self, x: Floats) -> dict[str, Any]:
        """The vectors to keep of a draw."""

    @abstractmethod
    def start(self, random: np.random.Generator) -> Floats: ...

    def sample(self, options: Sampling, random: np.random.Generator, threads: int) -> Chains:
        seeds = random.integers(2**63, size=options.chains).tolist()
        first = self.start(random)
        self.evaluate(first)
        kept = self.expand(first)
        compiled = from_pyfunc(
            self.size,
            lambda: self._guarded,
            lambda *_: self.expand,
            [values.dtype for values in kept.values()],
            [values.shape for values in kept.values()],
            list(kept),
            make_initial_point_fn=lambda seed: self.start(np.random.default_rng(seed)),
        )
        one = options.model_dump() | {"chains": 1}
        chains = _in_processes(lambda seed: run_chains(compiled, kept, one, seed, 1), seeds, min(threads, len(seeds)))
        draws = {name: np.concatenate([chain.draws[name] for chain in chains]) for name in kept}
        return Chains(draws, sum(chain.divergences for chain in chains), threads)

    def _guarded(self, x: Floats) -> tuple[float, Floats]:
        """A step far out may overflow, which the sampler takes as a divergence."""
        with np.errstate(all="ignore"):
            return self.evaluate(x)
