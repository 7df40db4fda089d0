"""Sampling an area's effect in units of what its own data would leave of it.

An effect s x e, with e of variance about c, is seen as `target` with precision y. Sampling e suits little data, and
sampling the effect suits much. With k = y c and g = 1 + k s^2, e = u / sqrt(g) + k s target / g suits both. The
target and k are only rough, which changes the sampler's speed and not its posterior.
"""

import math

from ratemap._jit import jit_inline


@jit_inline
def pin(u: float, s: float, k: float, target: float) -> tuple[float, float]:
    """e, and its slope in u."""
    shrink = 1 / math.sqrt(1 + k * s * s)
    return (u + k * s * target * shrink) * shrink, shrink


@jit_inline
def unpin(e_bar: float, u: float, s: float, k: float, target: float, shrink: float) -> tuple[float, float]:
    """From the density's slope in e, its slopes in s (with the Jacobian's) and in the target."""
    inverse = shrink * shrink
    in_s = k * inverse * (target * (2 * inverse - 1) - u * s * shrink)
    return e_bar * in_s - k * s * inverse, e_bar * k * s * inverse
