"""BYM2 on Spain's 7,907 municipalities, whose counts are simulated, against R-INLA's published fit (Adin 2024)."""

import pytest

from car_maps import spain
from ratemap.smoothers.registry import prepare_smoother


def test_bym2_has_the_posterior_that_r_inla_gives(data):
    design, cases = spain(data)
    # As good as flat on the sd, as bigDM's is.
    fit = prepare_smoother({"method": "bym2", "priors": {"sigma": {"half_normal": 100}}}, design).fit(
        design.observe(cases), 1.0
    )
    intercept, sigma, rho = fit.parameters
    assert (intercept.mean, intercept.sd) == pytest.approx((-0.009, 0.006), abs=0.001)
    assert [sd**-2 for sd in (sigma.median, sigma.upper, sigma.lower)] == pytest.approx([72.4, 56.02, 93.82], rel=0.03)
    assert (rho.mean, rho.lower) == pytest.approx((0.831, 0.665), abs=0.025)
    # R-INLA's upper limit is 0.943. These come from TMB's marginal likelihood, summed over a grid.
    assert (rho.mean, rho.lower, rho.upper) == pytest.approx((0.841, 0.668, 0.973), abs=0.02)
    assert (fit.criteria.dic, fit.criteria.p_dic, fit.criteria.waic.sum()) == pytest.approx(
        (27426.29, 376.91, 27414.59), abs=5
    )
