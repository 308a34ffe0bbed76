"""A loss that the user writes: its interface, and the checks that its formulas agree."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from prsmcore import _checks as check
from prsmcore import _losses as kernels
from prsmcore._checks import Array

from .._base.floats import SUM_ROUNDING, TINY
from .base import BaseLoss, Parameters

FORMULAS = "value", "derivative", "curvature"
PROBES = np.array([-1.9, -1.1, -0.37, 0.13, 0.59, 1.3, 2.1])  # in spreads, and off any round number
STEP = 1e-4  # of a spread, for the differences
LEEWAY = 1e-2  # of a curvature, which may peak between the points where it is read
MOST_DOUBLINGS = 1000  # on the way to the best constant, before doubles overflow


class Loss:
    """A convex loss of your own, for the `loss` of a `Problem`. Subclass it, and define all three
    methods. Each takes the linear predictors t and the numbers y, as arrays of one length.

    The formulas are checked against each other on some of the rows. The certificate is the KKT
    residual, not a duality gap. A result predicts t, and is saved without the code.

    Examples
    --------
    >>> class LogCosh(prsm.Loss):
    ...     def value(self, t, y):
    ...         return np.logaddexp(t - y, y - t)
    ...
    ...     def derivative(self, t, y):
    ...         return np.tanh(t - y)
    ...
    ...     def curvature(self, t, y):
    ...         return 1 - np.tanh(t - y) ** 2
    >>> result = prsm.solve(prsm.Problem([[0], [1], [2]], [1, 3, 5], loss=LogCosh()))
    >>> result.coef.round(2), result.certificate
    (array([2.]), 'kkt')
    """

    def value(self, t: Array, y: Array) -> Array:
        """Evaluate each row's loss. It must be finite for every t, and convex in it.

        Parameters
        ----------
        t, y : ndarray of shape (n,)
            The linear predictors and the targets of some rows.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise NotImplementedError(f"{type(self).__name__} does not define value(t, y)")

    def derivative(self, t: Array, y: Array) -> Array:
        """Evaluate the derivative of `value` in t, which must be continuous.

        Parameters
        ----------
        t, y : ndarray of shape (n,)
            As in `value`.

        Returns
        -------
        ndarray of shape (n,)
        """
        raise NotImplementedError(f"{type(self).__name__} does not define derivative(t, y)")

    def curvature(self, t: Array, y: Array) -> Array:
        """Evaluate the derivative of `derivative` in t.

        Parameters
        ----------
        t, y : ndarray of shape (n,)
            As in `value`.

        Returns
        -------
        ndarray of shape (n,), or one number for all
        """
        raise NotImplementedError(f"{type(self).__name__} does not define curvature(t, y)")


@dataclass(frozen=True)
class Formula:
    """One method of a `Loss`, which can change neither argument, and gives a number a row."""

    loss: Loss
    name: str

    def __call__(self, t: Array, y: Array) -> Array:
        what = f"{type(self.loss).__name__}.{self.name}(t, y)"
        with np.errstate(all="ignore"):  # a trial step may overflow
            values = check.real_array(what, getattr(self.loss, self.name)(t.copy(), y.copy()))
        if values.shape != t.shape and (values.ndim or self.name != "curvature"):
            raise ValueError(f"{what} must have the shape of t, {t.shape}, not {values.shape}")
        return np.array(np.broadcast_to(values, t.shape), float)


class OwnLoss(BaseLoss):
    """Without a `Loss`, it is what a result knows of one. Its scales are found by `examined`."""

    name = "custom"
    has_conjugate = link_is_exact = False
    max_curvature = inf
    best, spread, bend = 0.0, 1.0, 1.0  # the best constant; how far t has to move; the curvature

    def __init__(self, parameters: Parameters, given: Loss | None = None) -> None:
        self.given = given or Loss()
        self.formulas = [Formula(self.given, name) for name in FORMULAS]
        super().__init__(parameters)

    @property
    def stated(self) -> Loss:
        return self.given

    def _kernel(self) -> kernels.ScalarLoss:
        return kernels.ArrayLoss(self.formulas)

    def curvature_scale(self, mean: float, variance: float) -> float:
        return self.bend

    def link(self, mean: float) -> float:
        return self.best

    def predictor_moments(self, mean: float, variance: float) -> tuple[float, float]:
        return self.best, self.spread**2

    def examined(self, y: Array) -> "OwnLoss":
        """The loss with its scales on a sample of y, unless its formulas disagree there."""
        self._check(y, 0.0, 1.0)
        loss, slopes = copy.copy(self), self.formulas[1]

        def mean_slope(t: float) -> float:
            return float(slopes(np.full(len(y), t), y).mean())

        loss.best = _crossing(mean_slope, 0.0, 0.0) or 0.0
        # The spread is how far t must go for the mean slope to reach half a row's usual one.
        usual = sqrt(np.mean(slopes(np.full(len(y), loss.best), y) ** 2)) / 2
        ends = [_crossing(mean_slope, loss.best, side * usual) for side in (-1, 1)]
        loss.spread = min((abs(end - loss.best) for end in ends if end is not None), default=0) or 1
        loss.bend = usual / loss.spread or float(self.formulas[2](y * 0 + loss.best, y).mean()) or 1
        loss._check(y, loss.best, loss.spread)
        return loss

    def _check(self, y: Array, center: float, spread: float) -> None:
        """A difference quotient lies between the derivatives at its ends, if those are monotone."""
        t, y = np.repeat(center + spread * PROBES, len(y)), np.tile(y, len(PROBES))
        points = t - STEP * spread, t, t + STEP * spread
        each = np.array([[formula(own, y) for own in points] for formula in self.formulas])
        finite = np.isfinite(each).all(axis=(0, 1))
        name = type(self.given).__name__

        def refuse(broken: Array, fault: str, *shown: Array) -> None:
            for i in np.flatnonzero(broken)[:1]:
                where = f"at t = {t[i]:.6g} and y = {y[i]:.6g}"
                raise ValueError(f"{where}, {name}{fault.format(*(own[i] for own in shown))}")

        refuse(np.isnan(each[0, 1]), ".value is NaN, but a loss must be a number for every t")
        with np.errstate(all="ignore"):
            noise = SUM_ROUNDING * np.abs(each[2][:, finite]).max(initial=0)
            for order in (1, 2):
                below, stated = each[order - 1], each[order]
                quotient = (below[2] - below[0]) / (points[2] - points[0])
                sizes = np.abs(below).max(axis=0) + np.median(np.abs(below[1])) + abs(t * stated[1])
                slack = SUM_ROUNDING * sizes / (STEP * spread)
                slack += (LEEWAY if order == 2 else STEP) * np.abs(stated).max(axis=0)
                inside = (
                    stated.min(axis=0) - slack <= quotient,
                    quotient <= stated.max(axis=0) + slack,
                )
                fault = f".{FORMULAS[order]} gives {{:.6g}}, but the slope of "
                fault += f"{FORMULAS[order - 1]} is {{:.6g}}; make them agree"
                refuse(finite & ~np.all(inside, axis=0), fault, stated[1], quotient)
        refuse(each[2, 1] < -noise, ".curvature is {:.6g}, but a loss must be convex", each[2, 1])
        refuse(~finite & ~finite.any(), " gives no finite value, derivative and curvature")


def _crossing(rising: Callable[[float], float], start: float, level: float) -> float | None:
    """Where a rising function passes that level; None if it never does."""
    from scipy.optimize import brentq

    def above(t: float) -> float:
        return float(np.nan_to_num(rising(t) - level))

    side = 1.0 if above(start) < 0 else -1.0
    near, step = start, 1.0
    for _ in range(MOST_DOUBLINGS):
        far = start + side * step
        if side * above(far) > 0:
            return brentq(above, near, far, xtol=TINY, rtol=STEP**2, disp=False)
        near, step = far, 2 * step
    return None
