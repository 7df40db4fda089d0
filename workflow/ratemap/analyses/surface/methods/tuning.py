"""Chooses the bandwidth by cross-validation and, for a resistant surface, each area's robustness weight."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ratemap.analyses.surface.methods.count_data import CountData
from ratemap.analyses.surface.methods.normal import MeasuredData
from ratemap.analyses.surface.methods.weighting import Weighting, effective_areas
from ratemap.analyses.surface.options import SurfaceMethod
from ratemap.arrays import Bools, Floats
from ratemap.geometry.moments import Moments
from ratemap.smoothers.bandwidth import candidate_bandwidths

AreaData = CountData | MeasuredData
# An area's weight falls linearly from 1 to 0 between these residuals, in robust sds.
_FULL_WEIGHT_BELOW, _NO_WEIGHT_ABOVE = 2.5, 5.0
_ROBUSTNESS_PASSES = 4
_MIN_AREAS_PER_TERM = 10
_MAX_TRIAL_PLACES = 200


class Tuned(NamedTuple):
    """What is fixed before the nodes are fitted."""

    data: AreaData
    """The data, with any residual variance estimated."""
    weighting: Weighting
    cross_validation: pd.DataFrame
    """The `deviance` at each `bandwidth_km` that was tried. It has no rows if the bandwidth was given."""


def _candidates(weighting: Weighting, has_data: Bools, covariates: int) -> Floats:
    """Return the bandwidths to try. With covariates, a typical place must have enough areas to fit their effects."""
    bandwidths = candidate_bandwidths(weighting.moments)
    places = weighting.moments.mean[:: -(-len(has_data) // _MAX_TRIAL_PLACES)]
    while covariates and len(bandwidths) > 1:
        weights = weighting._replace(bandwidth_km=bandwidths[0]).kernel_weights(places, ~has_data)
        if np.median(effective_areas(weights)) >= _MIN_AREAS_PER_TERM * (1 + covariates):
            break
        bandwidths = bandwidths[1:]
    return bandwidths


def _downweight_outliers(data: AreaData, weighting: Weighting) -> Weighting:
    """Return the weighting with robustness weights from the leave-one-out residuals, scaled by their median size.

    An outlier's neighbours lose their weight with it in the first pass, and get it back in the next.
    """
    for _ in range(_ROBUSTNESS_PASSES):
        sizes = abs(data.left_out_residuals(weighting))
        sizes /= max(1.0, 1.4826 * float(np.nanmedian(sizes)))
        robustness = (_NO_WEIGHT_ABOVE - np.nan_to_num(sizes)) / (_NO_WEIGHT_ABOVE - _FULL_WEIGHT_BELOW)
        weighting = weighting._replace(robustness=robustness.clip(0, 1))
    return weighting


def tune(method: SurfaceMethod, data: AreaData, moments: Moments) -> Tuned:
    """Choose the weighting for one method and outcome.

    A bandwidth of `auto` minimises the leave-one-out deviance. A resistant surface is tuned twice, so that outliers do
    not decide its bandwidth. Indicator weights need no tuning, and their bandwidth is NaN.
    """
    weighting = Weighting(moments, str(method.weights), np.nan, np.ones(len(moments)))
    bandwidths = deviances = np.empty(0)
    for _ in range(0 if weighting.kind == "indicator" else 1 + method.resistant):
        pilot = data.pilot()
        if method.bandwidth_km == "auto":
            bandwidths = _candidates(weighting, data.has_data, len(method.covariates))
            deviances = pilot.left_out_deviances(weighting, bandwidths)
            weighting = weighting._replace(bandwidth_km=float(bandwidths[np.nanargmin(deviances)]))
        else:
            weighting = weighting._replace(bandwidth_km=float(method.bandwidth_km or np.nan))
        if method.resistant:
            weighting = _downweight_outliers(pilot, weighting)
        data = data.with_residual_variance(weighting)
    return Tuned(data, weighting, pd.DataFrame({"bandwidth_km": bandwidths, "deviance": deviances}))
