"""One contract for every loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import prsm
import prsmcore
from formulas import FORMULAS, LOSSES, losses, response, slopes
from prsm import _losses
from prsmcore import _losses as kernels


def test_every_loss_has_its_formulas():
    assert sorted(_losses.base.LOSSES) == sorted([*FORMULAS, "cox", "multinomial"])


@pytest.mark.usefixtures("simd")
@pytest.mark.parametrize("name", LOSSES)
def test_loss_contract(name):
    rng, loss = np.random.default_rng(0), _losses.named(name, 0.7)
    t = np.append(3 * rng.standard_normal(600), [0, 40, -40, 200, -200])
    y = response(rng, name, np.zeros(len(t)))
    slope, curvature = loss.slopes(t, y), loss.curvatures(t, y, 0)
    options = {"loss": name, "threshold": 0.7}
    value = np.array(
        [prsmcore.snapshot_pass([[1.0]], [b], [a], **options)[1] for a, b in zip(t, y)]
    )
    assert_allclose(value, losses(name, t, y, 0.7), rtol=1e-14, atol=FORMULAS[name].rounding)
    assert_allclose(slope, slopes(name, t, y, 0.7), rtol=1e-13)
    excess = value + loss.conjugates(0 * y, y)
    assert_allclose(loss.kernel.evaluate(t, y), [excess, slope, curvature], 1e-13, 1e-14)
    secant = (slopes(name, t + 1e-6, y, 0.7) - slopes(name, t - 1e-6, y, 0.7)) / 2e-6
    assert_allclose(curvature, secant, rtol=1e-6, atol=1e-7)
    moves = np.sin(t) * 1e-9  # too small to leave the conjugate's domain
    assert_allclose(
        kernels.predicted_slopes(loss.kernel, t, y, moves), slope + curvature * moves, 1e-15
    )
    majorant = loss.curvatures(t, y, 1)
    assert (curvature <= majorant + 1e-15).all() and (majorant <= loss.max_curvature).all()
    # Fenchel and Young: equality at the slope, and an inequality at any other dual point.
    conjugate = loss.conjugates(slope, y)
    assert_allclose(value + conjugate, slope * t, rtol=1e-11, atol=1e-11)
    for other in (0 * slope, slope / 2, -slope, 3 * slope):
        assert (value + loss.conjugates(other, y) >= other * t - 1e-9).all()


@pytest.mark.parametrize("power", [1, 1.001, 1.3, 1.9, 1.999, 2])
def test_tweedie_fits_as_scikit_learn_does(power):
    from sklearn.linear_model import TweedieRegressor

    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4))
    y = response(rng, "tweedie" if power < 2 else "gamma", X[:, 0]) * 1e3
    theirs = TweedieRegressor(
        power=power, alpha=0.1, link="log", tol=1e-12, solver="newton-cholesky"
    )
    problem = prsm.Problem(X, y, loss="tweedie", power=power, penalty=prsm.Ridge(0.1))
    assert_allclose(prsm.solve(problem, tol=1e-10).predict(X), theirs.fit(X, y).predict(X), 1e-4)
