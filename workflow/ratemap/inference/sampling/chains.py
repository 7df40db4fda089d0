"""Run nutpie's chains on a log density, and judge their convergence. Import this only in a job that samples."""

import multiprocessing
import os
import sys
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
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

# The limits on R-hat and the effective sample size are those of Vehtari et al. (2021).
_MAX_RHAT = 1.01
_MIN_ESS = 400
_MAX_DIVERGENT_PROPORTION = 0.001
_ELEMENTS_IN_TASK = 200
_forked_work: Callable[[Any], Any]


def _end_with_parent(parent: int) -> None:
    """Wait until the process `parent` is no longer this one's parent, and then exit this process at once."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _start_worker(work: Callable[[Any], Any], parent: int) -> None:
    """Keep the work in a forked process, since it may not be picklable, and see that the process is never orphaned."""
    global _forked_work
    _forked_work = work
    threading.Thread(target=_end_with_parent, args=[parent], daemon=True).start()


def _call_forked(task: Any) -> Any:
    """Apply the function that was stored when this worker process started to one task, and return the result."""
    return _forked_work(task)


def _map_in_processes(work: Callable[[Any], Any], tasks: Iterable[Any], processes: int) -> list[Any]:
    """Return the result of each task, for work that holds the interpreter's lock.

    Forking is safe only on Linux, so elsewhere the tasks take turns.
    """
    if processes == 1 or sys.platform != "linux":
        return list(map(work, tasks))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        context = multiprocessing.get_context("fork")
        with ProcessPoolExecutor(processes, context, _start_worker, (work, os.getpid())) as pool:
            return list(pool.map(_call_forked, tasks))


def _ess_and_rhat(draws: Floats) -> Floats:
    """Return the bulk effective sample size and R-hat, as two rows, for chains x draws x any further axes."""
    with np.errstate(invalid="ignore", divide="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains", UserWarning)
        chains = arviz.convert_to_dataset(draws)
        return np.array([arviz.ess(chains)["x"], arviz.rhat(chains)["x"]])


def summarise(name: str, draws: Floats) -> Parameter:
    """Return a parameter's posterior summaries and convergence diagnostics, from its chains x draws."""
    return Parameter(name, draws.mean(), draws.std(ddof=1), *np.quantile(draws, LEVELS), *_ess_and_rhat(draws))


@dataclass(frozen=True)
class Chains:
    """The draws of several chains after their warm-up."""

    draws: Mapping[str, Floats]
    """Each vector's draws by name, as chains x draws x elements."""
    divergences: int
    threads: int = 1

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """The greatest `rhat` and least bulk `ess` of the elements that are not constant, and the `divergences`."""
        parts = []
        for draws in self.draws.values():
            parts += np.split(draws, range(_ELEMENTS_IN_TASK, draws.shape[2], _ELEMENTS_IN_TASK), axis=2)
        processes = self.threads if len(parts) > 2 * len(self.draws) else 1
        ess, rhat = np.hstack(_map_in_processes(lambda at: _ess_and_rhat(parts[at]), range(len(parts)), processes))
        varies = np.concatenate([np.ptp(part, axis=(0, 1)) != 0 for part in parts])
        return {"rhat": float(rhat[varies].max()), "ess": float(ess[varies].min()), "divergences": self.divergences}

    @property
    def failure(self) -> str:
        """Why the chains have not converged, or an empty string if they have."""
        chains, length = next(iter(self.draws.values())).shape[:2]
        rhat = self.diagnostics["rhat"]
        ess = self.diagnostics["ess"]
        reasons = []
        if not (rhat <= _MAX_RHAT and ess >= _MIN_ESS):
            reasons.append(f"R-hat {rhat:.3f} and ESS {ess:.0f} (raise `sampling.draws`)")
        if self.divergences > _MAX_DIVERGENT_PROPORTION * chains * length:
            reasons.append(f"{self.divergences} divergences (raise `sampling.target_accept`)")
        return "; ".join(reasons)


class Density(ABC):
    """A posterior density of unconstrained coordinates with its gradient written out, so that no model is compiled."""

    @abstractmethod
    def start(self, random: np.random.Generator) -> Floats:
        """Return random coordinates from which a chain can start."""

    @abstractmethod
    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """Return the log density at `x`, up to a constant, and its gradient."""

    @abstractmethod
    def expand(self, x: Floats) -> dict[str, Floats]:
        """Return the vectors to keep of the draw `x`, by name."""

    def sample(self, options: Sampling, random: np.random.Generator, threads: int) -> Chains:
        """Run the chains of NUTS (Hoffman and Gelman 2014). The draws do not depend on `threads`."""
        seeds = random.integers(2**63, size=options.chains).tolist()
        first = self.start(random)
        # Evaluating here loads the kernels once, before any process is forked.
        self.evaluate(first)
        kept = self.expand(first)
        compiled = from_pyfunc(
            len(first),
            lambda: self._evaluate_or_diverge,
            lambda *_: self.expand,
            [values.dtype for values in kept.values()],
            [values.shape for values in kept.values()],
            list(kept),
            make_initial_point_fn=lambda seed: self.start(np.random.default_rng(seed)),
        )
        settings = options.model_dump() | {"chains": 1, "cores": 1, "save_warmup": False, "progress_bar": False}

        def run_chain(seed: int) -> Chains:
            """Run one NUTS chain from this seed, and return its draws and its number of divergences."""
            trace = nutpie.sample(compiled, **settings, seed=seed)
            draws = {name: trace.posterior[name].to_numpy() for name in kept}
            return Chains(draws, int(trace.sample_stats["diverging"].sum()))

        chains = _map_in_processes(run_chain, seeds, min(threads, len(seeds)))
        draws = {name: np.concatenate([chain.draws[name] for chain in chains]) for name in kept}
        return Chains(draws, sum(chain.divergences for chain in chains), threads)

    @np.errstate(all="ignore")
    def _evaluate_or_diverge(self, x: Floats) -> tuple[float, Floats]:
        """Return the log density at `x` and its gradient, or -inf and zeros if the evaluation overflows.

        NUTS takes a log density of -inf as a divergence.
        """
        try:
            return self.evaluate(x)
        except (OverflowError, np.linalg.LinAlgError):
            return -np.inf, np.zeros(len(x))
