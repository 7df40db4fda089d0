"""Each subject's log likelihood and its gradient, in terms of the cumulative hazard H = -log S.

A time enters as v, the log of its ratio to a typical event's time, and G is the log of dH/dv. A parametric baseline is
a function of w = a + k v, with the level a and the shape k. For `piecewise`, G is continuous and linear in v between
knots, with the slope k before the first. A subject's linear predictor is eta.

The parameters `theta` are a, log k, the later pieces' slopes, the coefficients, and those of the cure fraction. Here
`d_name` is the log likelihood's derivative in `name`, and `h_name` and `g_name` are those of H and G.
"""

import math
from typing import NamedTuple

import numpy as np

from ratemap._jit import jit, jit_inline
from ratemap.arrays import Floats, Ints

PH, PO, AFT, BERNOULLI, POISSON = range(5)
WEIBULL, LOGLOGISTIC, LOGNORMAL, PIECEWISE = range(4)
# The table of pieces has these rows: G at each piece's reference knot, its slope, and H at the piece's start.
_LEVEL, _SLOPE, _BEFORE = range(3)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class SurvivalData(NamedTuple):
    """A model's form and its subjects, as compiled code takes them. It is quickest with the subjects sorted by area."""

    link: int
    """How eta acts, or for a cure model the distribution of the number of causes."""
    baseline: int
    knots: Floats
    area: Ints
    log_times: Floats
    """Subjects x 2: v at the ends of the interval that holds the event, which may be infinite or equal."""
    design: Floats
    cure_design: Floats


class _Baseline(NamedTuple):
    """The baseline's H and G at one time, with their derivatives in its piece's level and slope, and in v."""

    piece: int
    h: float
    g: float
    h_level: float
    g_level: float
    h_slope: float
    g_slope: float
    h_v: float
    g_v: float


class _Hazard(NamedTuple):
    """A subject's H and G at one time, with their derivatives in the baseline's H and in eta."""

    h: float
    g: float
    h_baseline: float
    h_eta: float
    g_baseline: float
    g_eta: float


@jit_inline
def _log1p(x: float) -> float:
    """Return log(1 + x). The plain logarithm is faster, and is exact to 13 digits where it is used."""
    return np.log(1 + x) if x > 1e-3 else np.log1p(x)


@jit_inline
def _softplus(x: float) -> float:
    """Return log(1 + exp(x)) without overflow."""
    return max(x, 0.0) + _log1p(np.exp(-abs(x)))


@jit
def _piece_integral(level: float, slope: float, width: float) -> tuple[float, float]:
    """Return the integral of exp(level + slope x) from 0 to `width`, and its derivative in the slope."""
    x = slope * width
    scale = np.exp(level) * width
    if abs(x) < 1e-4:
        return scale * (1 + x / 2 + x * x / 6), scale * width * (0.5 + x / 3)
    mean = np.expm1(x) / x
    return scale * mean, scale * width * (1 + (x - 1) * mean) / x


@jit_inline
def _piecewise(knots: Floats, pieces: Floats, v: float) -> _Baseline:
    """Return the piecewise baseline's cumulative hazard H and log dH/dv at the log time v, with their derivatives."""
    piece = 0
    while piece < len(knots) and knots[piece] <= v:
        piece += 1
    level, slope = pieces[_LEVEL, piece], pieces[_SLOPE, piece]
    width = v - knots[max(piece - 1, 0)]
    g = level + slope * width
    if piece == 0:
        integral = np.exp(g) / slope
        h_slope = integral * (width - 1 / slope)
    else:
        integral, h_slope = _piece_integral(level, slope, width)
    return _Baseline(piece, pieces[_BEFORE, piece] + integral, g, integral, 1.0, h_slope, width, np.exp(g), slope)


@jit_inline
def _parametric(baseline: int, level: float, k: float, log_k: float, v: float) -> _Baseline:
    """Return a Weibull, log-logistic or lognormal cumulative hazard H and log dH/dv at log time v, with derivatives."""
    w = level + k * v
    if baseline == WEIBULL:
        h = h_w = np.exp(w)
        g, g_w = w, 1.0
    elif baseline == LOGLOGISTIC:
        small = np.exp(-abs(w))
        h = max(w, 0.0) + _log1p(small)
        h_w = (1.0 if w > 0 else small) / (1 + small)
        g, g_w = w - h, 1 - h_w
    else:
        if w > 30:
            h = w * w / 2 + _LOG_ROOT_2PI + np.log(w + 1 / w - 2 / w**3)
        else:
            tail = math.erfc(abs(w) / math.sqrt(2)) / 2
            h = -np.log(tail) if w > 0 else -np.log1p(-tail)
        g = h - w * w / 2 - _LOG_ROOT_2PI
        h_w = np.exp(g)
        g_w = h_w - w
    return _Baseline(0, h, g + log_k, h_w, g_w, h_w * v, g_w * v + 1 / k, h_w * k, g_w * k)


@jit_inline
def _apply_link(link: int, h: float, g: float, eta: float) -> _Hazard:
    """Apply a subject's linear predictor `eta` to the baseline's cumulative hazard `h` and log dH/dv, which is `g`.

    The result has both, with their derivatives. Under accelerated failure time they are unchanged, because eta has
    already moved the time.
    """
    if link == AFT:
        return _Hazard(h, g, 1.0, 0.0, 0.0, 0.0)
    ratio = np.exp(eta)
    if link != PO:
        return _Hazard(h * ratio, g + eta, ratio, h * ratio, 0.0, 1.0)
    if h > 30:
        return _Hazard(h + eta, g, 1.0, 1.0, 0.0, 0.0)
    baseline_odds = np.expm1(h)
    odds = ratio * baseline_odds
    linked = _log1p(odds)
    h_baseline = ratio * (1 + baseline_odds) / (1 + odds)
    return _Hazard(linked, g + eta + h - linked, h_baseline, odds / (1 + odds), 1 - h_baseline, 1 / (1 + odds))


@jit_inline
def _interval_terms(
    link: int, exact: bool, event: bool, left: float, right: float, g: float, cure: float
) -> tuple[float, float, float, float, float]:
    """Return a subject's log likelihood, and its derivatives in `left`, `right`, `g` and `cure`.

    `left` and `right` are H at the ends of the subject's interval. `cure` is the logit of the cure fraction, or for
    Poisson causes minus the log of their mean number.
    """
    value, d_left, d_right, d_cure = -left, -1.0, 0.0, 0.0
    if link == POISSON:
        causes = np.exp(-cure)
        remaining = causes * np.exp(-left)
        value = causes * np.expm1(-left)
        d_left, d_cure = -remaining, -value
        if exact:
            return value + g - cure - left, d_left - 1, 0.0, 1.0, d_cure - 1
        if event:
            probability = -np.expm1(left - right)
            within = remaining * probability
            weight = within / np.expm1(within) if within > 1e-10 else 1.0
            value += np.log(-np.expm1(-within)) if within > 1e-10 else np.log(probability) - cure - left
            return value, d_left - weight / probability, weight * (1 - probability) / probability, 0.0, d_cure - weight
        return value, d_left, 0.0, 0.0, d_cure
    if exact:
        value += g
    elif event:
        probability = -np.expm1(left - right)
        value += np.log(probability)
        d_left, d_right = -1 / probability, (1 - probability) / probability
    if link == BERNOULLI:
        value -= _softplus(cure)
        d_cure = -1 / (1 + np.exp(-cure))
        if not event:
            cured = 1 / (1 + np.exp(-cure - left))
            value = max(cure, -left) + _log1p(np.exp(-abs(cure + left))) - _softplus(cure)
            d_left, d_cure = cured - 1, d_cure + cured
    return value, d_left, d_right, 1.0 * exact, d_cure


@jit
def _piece_table(knots: Floats, theta: Floats) -> Floats:
    """Return 3 x pieces of the baseline: the level and slope of its log dH/dv, and the cumulative hazard H before it.

    Here v is the log time. A parametric baseline has one piece.
    """
    pieces = np.zeros((3, len(knots) + 1))
    pieces[_LEVEL, 0], pieces[_SLOPE, 0] = theta[0], np.exp(theta[1])
    for piece in range(1, len(knots) + 1):
        level, slope = pieces[_LEVEL, piece - 1], pieces[_SLOPE, piece - 1]
        width = knots[piece - 1] - knots[max(piece - 2, 0)]
        integral = np.exp(level) / slope if piece == 1 else _piece_integral(level, slope, width)[0]
        pieces[_LEVEL, piece], pieces[_SLOPE, piece] = level + slope * width, theta[1 + piece]
        pieces[_BEFORE, piece] = pieces[_BEFORE, piece - 1] + integral
    return pieces


@jit
def _piece_table_gradient(knots: Floats, pieces: Floats, d_pieces: Floats, d_theta: Floats) -> None:
    """Fill in the baseline's part of `d_theta` from the gradient in the table of pieces, which is used up."""
    for piece in range(len(knots), 0, -1):
        level, slope = pieces[_LEVEL, piece - 1], pieces[_SLOPE, piece - 1]
        width = knots[piece - 1] - knots[max(piece - 2, 0)]
        integral, h_slope = _piece_integral(level, slope, width)
        if piece == 1:
            integral, h_slope = np.exp(level) / slope, -np.exp(level) / slope**2
        d_pieces[_LEVEL, piece - 1] += d_pieces[_LEVEL, piece] + d_pieces[_BEFORE, piece] * integral
        d_pieces[_SLOPE, piece - 1] += d_pieces[_LEVEL, piece] * width + d_pieces[_BEFORE, piece] * h_slope
        d_pieces[_BEFORE, piece - 1] += d_pieces[_BEFORE, piece]
        d_theta[1 + piece] = d_pieces[_SLOPE, piece]
    d_theta[0], d_theta[1] = d_pieces[_LEVEL, 0], d_pieces[_SLOPE, 0] * pieces[_SLOPE, 0]


@jit
def log_likelihood(data: SurvivalData, theta: Floats, effects: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return the total log likelihood, its gradients in `theta` and `effects`, and each subject's log likelihood.

    The rows of `effects` are the areas' frailties, what they add to log k and, if the cure fraction varies, what they
    add to its predictor. An exact time's density is in v.
    """
    link, baseline, knots, areas, log_times, design, cure_design = data
    first_beta = 2 + len(knots)
    first_cure = first_beta + design.shape[1]
    pieces = _piece_table(knots, theta)
    d_pieces, d_theta, d_effects = np.zeros(pieces.shape), np.zeros(len(theta)), np.zeros(effects.shape)
    by_subject = np.empty(len(areas))
    total, area, k, log_k, k_ratio = 0.0, -1, 0.0, 0.0, 1.0
    # In a link's own family, eta only moves the level, which spares most of the exponentials. The link that is then
    # applied is that of AFT, which changes nothing.
    is_natural = baseline == (LOGLOGISTIC if link == PO else WEIBULL) and link != AFT
    applied = AFT if is_natural else link
    for subject in range(len(areas)):
        if areas[subject] != area:
            area = areas[subject]
            log_k = theta[1] + effects[1, area]
            k = np.exp(log_k)
            k_ratio = 1.0 if baseline == PIECEWISE else k / pieces[_SLOPE, 0]
        eta = effects[0, area]
        cure = effects[2, area] if len(effects) > 2 else 0.0
        for column in range(design.shape[1]):
            eta += design[subject, column] * theta[first_beta + column]
        for column in range(cure_design.shape[1]):
            cure += cure_design[subject, column] * theta[first_cure + column]
        start, end = log_times[subject, 0], log_times[subject, 1]
        exact, event = start == end, end < np.inf
        shift = eta if link == AFT else 0.0
        level = theta[0] + eta if is_natural else theta[0]
        left_base = right_base = _Baseline(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        left = right = _Hazard(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        if start > -np.inf:
            v = start - shift
            left_base = _piecewise(knots, pieces, v) if len(knots) else _parametric(baseline, level, k, log_k, v)
            left = _apply_link(applied, left_base.h, left_base.g, eta)
        if event and not exact:
            v = end - shift
            right_base = _piecewise(knots, pieces, v) if len(knots) else _parametric(baseline, level, k, log_k, v)
            right = _apply_link(applied, right_base.h, right_base.g, eta)
        by_subject[subject], d_left, d_right, d_g, d_cure = _interval_terms(
            link, exact, event, left.h, right.h, left.g, cure
        )
        total += by_subject[subject]
        d_eta = 0.0
        for side in range(2 if event and not exact else 1):
            base, hazard, d_h = (right_base, right, d_right) if side else (left_base, left, d_left)
            d_base = d_h * hazard.h_baseline + d_g * hazard.g_baseline
            d_level = d_base * base.h_level + d_g * base.g_level
            d_slope = d_base * base.h_slope + d_g * base.g_slope
            d_pieces[_LEVEL, base.piece] += d_level
            d_pieces[_SLOPE, base.piece] += d_slope * k_ratio
            d_pieces[_BEFORE, base.piece] += d_base
            d_effects[1, area] += d_slope * k
            if link == AFT:
                d_eta -= d_base * base.h_v + d_g * base.g_v
            else:
                d_eta += d_level if is_natural else d_h * hazard.h_eta + d_g * hazard.g_eta
        d_effects[0, area] += d_eta
        if len(effects) > 2:
            d_effects[2, area] += d_cure
        for column in range(design.shape[1]):
            d_theta[first_beta + column] += d_eta * design[subject, column]
        for column in range(cure_design.shape[1]):
            d_theta[first_cure + column] += d_cure * cure_design[subject, column]
    _piece_table_gradient(knots, pieces, d_pieces, d_theta)
    return total, d_theta, d_effects, by_subject
