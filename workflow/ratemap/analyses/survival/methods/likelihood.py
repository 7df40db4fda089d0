"""Each subject's log likelihood and its gradient, from cumulative hazards H = -log S.

Times enter as v, the log of a time over a typical one. G is the log of dH/dv. A parametric baseline is a function of
w = a + k v. For `piecewise`, G is continuous and linear in v between knots, with slope k before the first.

The parameters are a, log k, the later pieces' slopes, the coefficients, and those of the cure fraction.
"""

import math
from typing import Any

import numpy as np

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Floats

PH, PO, AFT, BERNOULLI, POISSON = range(5)
WEIBULL, LOGLOGISTIC, LOGNORMAL, PIECEWISE = range(4)
# The rows of the table of pieces.
_LEVEL, _SLOPE, _BEFORE = range(3)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@jit_inline
def _log1p(x: float) -> float:
    """The plain logarithm is faster, and is exact to 13 digits there."""
    return math.log(1 + x) if x > 1e-3 else math.log1p(x)


@jit_inline
def _softplus(x: float) -> float:
    return max(x, 0.0) + _log1p(math.exp(-abs(x)))


@jit
def _stretch(level: float, slope: float, width: float) -> tuple[float, float]:
    """The integral of exp(level + slope x) up to the width, and its derivative in the slope."""
    x, scale = slope * width, math.exp(level) * width
    if abs(x) < 1e-4:
        return scale * (1 + x / 2 + x * x / 6), scale * width * (0.5 + x / 3)
    mean = math.expm1(x) / x
    return scale * mean, scale * width * (1 + (x - 1) * mean) / x


@jit_inline
def _piecewise(knots: Floats, pieces: Floats, v: float) -> Any:
    """The piece; H and G; and their derivatives in the piece's level, in its slope, and in v."""
    piece = 0
    while piece < len(knots) and knots[piece] <= v:
        piece += 1
    level, slope, width = pieces[_LEVEL, piece], pieces[_SLOPE, piece], v - knots[max(piece - 1, 0)]
    g = level + slope * width
    if piece == 0:
        part = math.exp(g) / slope
        in_slope = part * (width - 1 / slope)
    else:
        part, in_slope = _stretch(level, slope, width)
    return piece, pieces[_BEFORE, piece] + part, g, part, 1.0, in_slope, width, math.exp(g), slope


@jit_inline
def _parametric(kind: int, level: float, k: float, log_k: float, v: float) -> Any:
    """The same for a baseline of one piece."""
    w = level + k * v
    if kind == WEIBULL:
        h = rate = math.exp(w)
        g, bend = w, 1.0
    elif kind == LOGLOGISTIC:
        small = math.exp(-abs(w))
        h, rate = max(w, 0.0) + _log1p(small), (1.0 if w > 0 else small) / (1 + small)
        g, bend = w - h, 1 - rate
    else:
        if w > 30:
            h = w * w / 2 + _LOG_ROOT_2PI + math.log(w + 1 / w - 2 / w**3)
        else:
            tail = math.erfc(abs(w) / math.sqrt(2)) / 2
            h = -math.log(tail) if w > 0 else -math.log1p(-tail)
        g = h - w * w / 2 - _LOG_ROOT_2PI
        rate = math.exp(g)
        bend = rate - w
    return 0, h, g + log_k, rate, bend, rate * v, bend * v + 1 / k, rate * k, bend * k


@jit_inline
def _linked(link: int, h: float, g: float, eta: float) -> Any:
    """H and G; dH in the baseline's H and in eta; and dG in the same two."""
    if link == AFT:
        return h, g, 1.0, 0.0, 0.0, 0.0
    ratio = math.exp(eta)
    if link != PO:
        return h * ratio, g + eta, ratio, h * ratio, 0.0, 1.0
    if h > 30:
        return h + eta, g, 1.0, 1.0, 0.0, 0.0
    grown = math.expm1(h)
    odds = ratio * grown
    own, in_h = _log1p(odds), ratio * (1 + grown) / (1 + odds)
    return own, g + eta + h - own, in_h, odds / (1 + odds), 1 - in_h, 1 / (1 + odds)


@jit_inline
def _combined(link: int, exact: bool, event: bool, early: float, late: float, g: float, cure: float) -> Any:
    """From H at the interval's ends: the log likelihood, and its derivatives in those two, in G and in `cure`.

    `cure` is the logit of the cure fraction, or for Poisson causes minus the log of their mean.
    """
    value, in_early, in_late, in_cure = -early, -1.0, 0.0, 0.0
    if link == POISSON:
        causes = math.exp(-cure)
        left = causes * math.exp(-early)
        value, in_early = causes * math.expm1(-early), -left
        in_cure = -value
        if exact:
            return value + g - cure - early, in_early - 1, 0.0, 1.0, in_cure - 1
        if event:
            gone = -math.expm1(early - late)
            within = left * gone
            share = within / math.expm1(within) if within > 1e-10 else 1.0
            value += math.log(-math.expm1(-within)) if within > 1e-10 else math.log(gone) - cure - early
            return value, in_early - share / gone, share * (1 - gone) / gone, 0.0, in_cure - share
        return value, in_early, 0.0, 0.0, in_cure
    if exact:
        value += g
    elif event:
        gone = -math.expm1(early - late)
        value, in_early, in_late = value + math.log(gone), -1 / gone, (1 - gone) / gone
    if link == BERNOULLI:
        value, in_cure = value - _softplus(cure), -1 / (1 + math.exp(-cure))
        if not event:
            cured = 1 / (1 + math.exp(-cure - early))
            value = max(cure, -early) + _log1p(math.exp(-abs(cure + early))) - _softplus(cure)
            in_early, in_cure = cured - 1, in_cure + cured
    return value, in_early, in_late, 1.0 * exact, in_cure


@jit
def _pieces(knots: Floats, theta: Floats) -> Floats:
    pieces = np.zeros((3, len(knots) + 1))
    pieces[_LEVEL, 0], pieces[_SLOPE, 0] = theta[0], math.exp(theta[1])
    for piece in range(1, len(knots) + 1):
        pieces[_SLOPE, piece], level, slope = theta[1 + piece], pieces[_LEVEL, piece - 1], pieces[_SLOPE, piece - 1]
        width = knots[piece - 1] - knots[max(piece - 2, 0)]
        part = math.exp(level) / slope if piece == 1 else _stretch(level, slope, width)[0]
        pieces[_LEVEL, piece], pieces[_BEFORE, piece] = level + slope * width, pieces[_BEFORE, piece - 1] + part
    return pieces


@jit
def _pieces_bar(knots: Floats, pieces: Floats, bars: Floats, gradient: Floats) -> None:
    for piece in range(len(knots), 0, -1):
        level, slope = pieces[_LEVEL, piece - 1], pieces[_SLOPE, piece - 1]
        width = knots[piece - 1] - knots[max(piece - 2, 0)]
        part, in_slope = _stretch(level, slope, width)
        if piece == 1:
            part, in_slope = math.exp(level) / slope, -math.exp(level) / slope**2
        bars[_LEVEL, piece - 1] += bars[_LEVEL, piece] + bars[_BEFORE, piece] * part
        bars[_SLOPE, piece - 1] += bars[_LEVEL, piece] * width + bars[_BEFORE, piece] * in_slope
        bars[_BEFORE, piece - 1] += bars[_BEFORE, piece]
        gradient[1 + piece] = bars[_SLOPE, piece]
    gradient[0], gradient[1] = bars[_LEVEL, 0], bars[_SLOPE, 0] * pieces[_SLOPE, 0]


@jit
def log_likelihood(
    data: Any, theta: Floats, effects: Floats, gradient: Floats, effects_bar: Floats, each: Floats
) -> float:
    """Fills in the gradient and `each` subject's part, and adds to the slopes in the areas' effects.

    Their rows are the frailties, the log shapes and, if the cure fraction varies, what is added to its predictor.
    A row of `times` has v at both ends, which may be infinite. An exact time's density is in v.
    """
    link, kind, knots, area, times, design, cure_design = data
    first, pieces = 2 + len(knots), _pieces(knots, theta)
    cure_first, bars, total = first + design.shape[1], np.zeros(pieces.shape), 0.0
    gradient[:] = 0
    last, k, log_k, k_ratio = -1, 0.0, 0.0, 1.0
    # In a link's own family eta only moves the level, which spares most of the exponentials. The link that is
    # then applied is AFT's, which changes nothing.
    natural = kind == (LOGLOGISTIC if link == PO else WEIBULL) and link != AFT
    applied = AFT if natural else link
    for subject in range(len(area)):
        if area[subject] != last:
            last, log_k = area[subject], theta[1] + effects[1, area[subject]]
            k = math.exp(log_k)
            k_ratio = 1.0 if kind == PIECEWISE else k / pieces[_SLOPE, 0]
        eta, cure, start, end = effects[0, last], 0.0, times[subject, 0], times[subject, 1]
        if len(effects) > 2:
            cure = effects[2, last]
        for column in range(design.shape[1]):
            eta += design[subject, column] * theta[first + column]
        for column in range(cure_design.shape[1]):
            cure += cure_design[subject, column] * theta[cure_first + column]
        shift, exact, event = eta if link == AFT else 0.0, start == end, end < np.inf
        level = theta[0] + eta if natural else theta[0]
        early = late = (0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        early_linked = late_linked = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        if start > -np.inf:
            v = start - shift
            early = _piecewise(knots, pieces, v) if kind == PIECEWISE else _parametric(kind, level, k, log_k, v)
            early_linked = _linked(applied, early[1], early[2], eta)
        if event and not exact:
            v = end - shift
            late = _piecewise(knots, pieces, v) if kind == PIECEWISE else _parametric(kind, level, k, log_k, v)
            late_linked = _linked(applied, late[1], late[2], eta)
        value, early_bar, late_bar, g_bar, cure_bar = _combined(
            link, exact, event, early_linked[0], late_linked[0], early_linked[1], cure
        )
        each[subject], total, eta_bar = value, total + value, 0.0
        for side in range(2 if event and not exact else 1):
            piece, _, _, h_level, g_level, h_slope, g_slope, h_v, g_v = late if side else early
            _, _, h_h, h_eta, g_h, g_eta = late_linked if side else early_linked
            own_bar = late_bar if side else early_bar
            h_bar = own_bar * h_h + g_bar * g_h
            level_bar, slope_bar = h_bar * h_level + g_bar * g_level, h_bar * h_slope + g_bar * g_slope
            bars[_LEVEL, piece] += level_bar
            bars[_SLOPE, piece] += slope_bar * k_ratio
            bars[_BEFORE, piece] += h_bar
            effects_bar[1, last] += slope_bar * k
            if link == AFT:
                eta_bar -= h_bar * h_v + g_bar * g_v
            else:
                eta_bar += level_bar if natural else own_bar * h_eta + g_bar * g_eta
        effects_bar[0, last] += eta_bar
        if len(effects) > 2:
            effects_bar[2, last] += cure_bar
        for column in range(design.shape[1]):
            gradient[first + column] += eta_bar * design[subject, column]
        for column in range(cure_design.shape[1]):
            gradient[cure_first + column] += cure_bar * cure_design[subject, column]
    _pieces_bar(knots, pieces, bars, gradient)
    return total
