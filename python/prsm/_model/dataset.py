"""The rows and the loss of a problem, with what one look at them tells."""

import copy
from collections.abc import Callable
from functools import cached_property
from math import fsum
from typing import TYPE_CHECKING, Any

import numpy as np

from prsmcore._checks import Array
from prsmcore._threads import default_threads

from .._base.floats import exact_products
from .._base.layout import Layout
from .._design import Block, Centering, Store
from .._design.block import Moments
from .._losses import BaseLoss
from . import block_sums

LARGEST_VALUE = 1e150  # its square, summed over the rows, is still finite
SMALLEST_SPREAD = 1e-150  # its square is not yet subnormal
FAR_FROM_ZERO = 1e3  # standard deviations: up to here, the lost digits do not repay a copy of X


class Dataset:
    """Read-only, so that solves and threads can share it."""

    strata: Any = None
    row_labels: Any = None  # the index of X or y, if one came from pandas
    standardized = False  # whether penalties act on the coefficients of unit-variance columns
    outputs = 1  # the predictors of a row
    copies_columns: bool  # whether the Hessian's forms may work on copies of the columns

    def __init__(
        self, store: Store, loss: BaseLoss, intercept: bool, threads: int | None = None
    ) -> None:
        self.has_intercept = self.intercept = intercept  # for the user, and among the variables

        self._threads = threads = 1 if store.undivided else threads or default_threads()
        # The identity has nothing to check, and a signal's own method asks nothing of its columns.
        identity = not intercept and store.diagonal is not None and store.diagonal.tolist() == [1]
        moments = store.total(threads, Block.moments, not identity)
        if not 0 < moments.weight < np.inf:
            raise ValueError("sample_weight is zero for all rows, or its sum overflows")
        if intercept and (shifted := _nearer_zero(store, moments)):
            store = shifted
            moments = store.total(threads, Block.moments)
        if (
            intercept
            and not loss.joint
            and (lowered := lowered_store(store, loss, moments.weight, *moments.of_y()))
        ):
            store = lowered
            moments = store.total(threads, Block.moments)
        self.store = store
        self.cost = moments.cost
        self.n, self.p = moments.cost.n, moments.cost.p
        self.columns = self.p  # of X
        self.layout = Layout(self.p)
        self.copies_columns = store.local and store.has_entries
        self.weight = moments.weight
        self.y_mean, self.y_variance = moments.of_y()
        if not identity or self.y_variance < SMALLEST_SPREAD**2:
            self._measure_columns(None if identity else moments)
        _check_size("y", abs(self.y_mean) + np.sqrt(self.y_variance))
        self.heaviest_share = moments.heaviest / self.weight
        self._take(loss)

    def _take(self, loss: BaseLoss) -> None:
        self.loss = loss
        loss.check_mean(self.y_mean, self.intercept)
        self.curvature_scale = loss.curvature_scale(self.y_mean, self.y_variance)
        self.t_mean, self.t_variance = loss.predictor_moments(self.y_mean, self.y_variance)
        self.null_levels: dict[bytes, float] = {}  # by the loss's key; under an offset, a search
        self.least_loss = 0.0
        if not loss.joint and loss.kernel.has_floor:
            total = self.store.total(self._threads, block_sums.least_loss, loss)
            self.least_loss = total / self.weight

    def under(self, loss: BaseLoss) -> "Dataset":
        """The same rows under a loss that reads y alike."""
        data = copy.copy(self)
        data._take(loss)
        return data

    def _measure_columns(self, moments: Moments | None = None) -> None:
        moments = moments or self.store.total(self._threads, Block.moments)
        mean, variance = moments.of_X()
        self.magnitudes = np.abs(mean) + np.sqrt(variance)
        self.deviations = np.sqrt(variance)
        worst = int(self.magnitudes.argmax())
        _check_size("X", self.magnitudes[worst], f", in {self.column_name(worst)}")
        self.center = mean if self.intercept else np.zeros(self.p)
        self.centering = Centering(self.center, self.intercept)
        # The centred columns come first, and then the intercept's. A constant column is not live.
        self.mean_squares = self.layout.pack(variance + (mean - self.center) ** 2, self.intercept)
        self.live = self.mean_squares > 0
        if min(self.layout.coef(self.mean_squares).min(), self.y_variance) < SMALLEST_SPREAD**2:
            _check_not_tiny(moments, mean - self.center, self.column_name)
        # What the terms of a centred column's sum are made of, before they cancel.
        self.term_sizes = self.layout.pack(self.magnitudes + np.abs(self.center), 1.0) * self.live
        self.scale = 1 / np.sqrt(self.layout.coef(np.where(self.live, self.mean_squares, 1)))

    if not TYPE_CHECKING:  # which would take it to mean that any attribute exists

        def __getattr__(self, name: str) -> object:
            if not name.startswith("_") and "scale" not in vars(self):
                self._measure_columns()
            return object.__getattribute__(self, name)

    @property
    def rows(self) -> "Dataset":
        """The dataset whose variables are the columns of X."""
        return self

    @cached_property
    def fingerprint(self) -> Array:
        """Sums that tell these rows from others, in any order and in any storage."""
        of_X = self.deviations.sum() if self.store.diagonal is None else 0
        return np.array([self.n, self.weight, self.y_variance, of_X], float)

    def matrix(self, x: Array) -> Array:
        """The W that multiplies the stored, uncentred [X, 1], with a column for each output."""
        return self.centering.to_user(x)[:, None]

    def of_matrix(self, W: Array) -> Array:
        """The variables whose `matrix` that is."""
        coef, intercept = self.layout.coef(W[:, 0]), self.layout.intercept(W[:, 0])
        return self.layout.pack(coef, self.centering.intercept_at_center(coef, intercept))

    def column_name(self, j: int) -> str:
        schema = self.store.schema
        return f"column {schema.name(j)!r}" if schema and schema.named else f"column {j}"

    def whole_factors(self, columns: Array) -> list[Array]:
        """For each factor whose centred columns among these add up to zero, their places."""
        schema, found = self.store.schema, []
        for name in schema.made_of("factor", "bins", "spline") if schema and self.intercept else ():
            levels = schema.columns(name)  # type: ignore[union-attr]
            levels = levels[self.live[levels]]
            levels = levels[np.argsort(-self.center[levels])]  # the largest first
            if len(levels) and np.isin(levels, columns).all():
                found.append(columns.searchsorted(levels))
        return found

    def penalty_units(self) -> Array:
        """What standardising multiplies each coefficient by. Splines and bins keep one unit, so
        that a difference of their coefficients stays one of the curve."""
        units = np.where(self.deviations > 0, self.deviations, 1)
        units[self.store.schema.shaped_columns() if self.store.schema else []] = 1
        return units.repeat(self.outputs)

    def reweighted(self, factors: Array, threads: int | None) -> "Dataset":
        return Dataset(self.store.reweighted(factors), self.loss, self.intercept, threads)

    def resident(self) -> "Dataset":
        data = copy.copy(self)
        data.store = self.store.resident()
        return data

    @property
    def is_restated(self) -> bool:
        """Whether the intercept of the stored rows differs from the user's."""
        return self.has_intercept and (self.store.origin is not None or self.store.is_lowered)

    def _level_terms(self, coefs: Array, output: int) -> list[Any]:
        """Numbers whose exact sum is the level; or arrays of them, for several rows of coefs."""
        store, terms = self.store, []
        if store.origin is not None:
            far = store.origin.nonzero()[0]
            origin = store.origin[far].reshape((-1,) + (1,) * (coefs.ndim - 1))
            terms += list(exact_products(origin, coefs.T[far]))
        if store.is_lowered and self.has_intercept:
            for origin in np.ravel(store.offset_origin), -np.ravel(store.y_origin):
                terms.append(np.full(coefs.shape[:-1], origin[output if len(origin) > 1 else 0]))
        return terms

    def level(self, coef: Array, output: int = 0) -> float:
        """How far the intercept of the stored rows lies above the user's."""
        return fsum(self._level_terms(coef, output))

    def user_fit(self, x: Array) -> tuple[Array, Any]:
        """The coefficients, and the intercept of the uncentred columns."""
        x = self.centering.to_user(x)
        coef = self.layout.coef(x) + 0.0  # no negative zeros
        return coef, 0.0 - fsum([-self.layout.intercept(x), *self._level_terms(coef, 0)])

    def intercept_change(self, x: Array) -> float:
        """By how much the user's intercept, which is rounded, lies above that of x."""
        if not self.is_restated:
            return 0.0
        (coef, intercept), stored = self.user_fit(x), self.centering.to_user(x)
        return fsum([intercept, -self.layout.intercept(stored), *self._level_terms(coef, 0)])

    def user_fits(self, coefs: Array, intercepts: Array) -> list[tuple[Array, Any]]:
        """What `user_fit` gives for several points."""
        stored = self.centering.user_intercepts(coefs, intercepts)
        if not self.is_restated:
            return list(zip(coefs, stored.tolist()))
        terms = np.column_stack([-stored, *self._level_terms(coefs, 0)])
        return [(coef, 0.0 - fsum(own)) for coef, own in zip(coefs, terms.tolist())]

    def from_user(self, coef: Array, intercept: Any) -> tuple[Array, float]:
        """The two parts of the fitted variables."""
        return coef, self.centering.intercept_at_center(coef, intercept + self.level(coef))

    def portable(self, x: Array) -> tuple[Array, float]:
        """The coefficients and intercept as they are saved, which also serve on other rows."""
        return self.user_fit(x)

    def restored(self, x: Array) -> tuple[Array, float]:
        return self.from_user(self.layout.coef(x), self.layout.intercept(x))

    def baselines(self, coefs: Array) -> list[Callable[[], list[Array] | None]]:
        """For each row of coefficients, what gives its survival curves."""
        return [lambda: None] * len(coefs)

    def scores_alone(self, rows: Array) -> bool:
        """Whether the loss on those held-out rows says enough without the others."""
        return True

    def targets(self) -> Array:
        return np.concatenate(self.store.each(1, Block.targets)) + self.store.y_origin


def _nearer_zero(store: Store, moments: Moments) -> Store | None:
    """A column far from zero spends the digits of every product on what the intercept cancels."""
    origin = _far_means(*moments.of_X())
    return store.shifted(origin) if np.count_nonzero(origin) else None


def lowered_store(
    store: Store, loss: BaseLoss, weight: float, mean: Any, variance: Any
) -> Store | None:
    """So does a y or an offset far from zero."""
    if not loss.of_residual or store.is_lowered or store.diagonal is not None:
        return None
    origins = far_origins(store, weight, mean, variance)
    return origins and store.lowered(*origins)


def far_origins(
    store: Store, weight: float, mean: Any, variance: Any, deviations: float = FAR_FROM_ZERO
) -> tuple[Any, Any] | None:
    """What to take from y and from the offset, if the mean of either lies that far from zero."""
    of_y = _far_means(mean, variance, deviations)[()]
    of_offset: Any = 0.0
    if store.has_offset:
        offset = store.total(1, Block.offset_total) / weight
        of_offset = _far_means(offset, np.max(variance), deviations)[()]
    return (of_y, of_offset) if np.count_nonzero(of_y) or np.count_nonzero(of_offset) else None


def _far_means(mean: Any, variance: Any, deviations: float = FAR_FROM_ZERO) -> Array:
    """The means that lie that far from zero, and zero for the others."""
    far = abs(mean) > deviations * variance**0.5
    if not np.count_nonzero(far):  # as is usual
        return np.zeros(np.shape(far))
    return np.where(far & (variance > 0) & (abs(mean) < LARGEST_VALUE), mean, 0)


def _check_size(name: str, magnitude: float, where: str = "") -> None:
    if not magnitude < LARGEST_VALUE:
        raise ValueError(f"{name} contains NaN or infinity, or values beyond 1e150{where}")


def _check_not_tiny(moments: Moments, shifts: Array, column_name: Callable[[int], str]) -> None:
    """Refuses a column or a y that is not constant, but too small to be squared."""
    sizes = np.sqrt(moments.squares) / np.sqrt(moments.weight) + np.abs(np.append(shifts, 0))
    for k in np.flatnonzero((sizes > 0) & (sizes < SMALLEST_SPREAD))[:1]:
        name = f"{column_name(k)} of X" if k < len(shifts) else "y"
        raise ValueError(
            f"{name} has tiny values, below 1e-150, whose squares underflow: scale it up"
        )
