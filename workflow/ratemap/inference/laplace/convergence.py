"""How both Laplace engines steer their iterations, and what they say when those fail."""

from ratemap._jit import jit_inline
from ratemap.errors import InputError

# Newton's method for the conditional mode only has to give expectation propagation a start, so it stops at this step.
NEWTON_TOLERANCE = 0.3
MAX_NEWTON_STEPS = 50

SITES_UNSETTLED = "the approximation did not settle (try `engine: nuts`)"
NO_MODE = "the search for the hyperparameters did not settle (try `engine: nuts`)"
IRREGULAR = "the hyperparameters' posterior is too irregular to integrate (try `engine: nuts`)"


@jit_inline
def next_damping(damping: float, distance: float, previous_distance: float) -> float:
    """Return the fraction of its update that expectation propagation should take next, from its progress so far.

    Updating all sites at once overshoots when they say much the same thing, as those of a map of zeros do.
    """
    if distance > 0.9 * previous_distance:
        return max(damping / 2, 0.02)
    return min(1.0, damping * 1.2)


def impossible_counts(task: str) -> InputError:
    """Return the error for a fit in which no value of the hyperparameters has a finite posterior density."""
    return InputError(
        f"{task} cannot be fitted: the counts are impossible under its priors. "
        "Check the expected counts, the covariates and `priors`."
    )
