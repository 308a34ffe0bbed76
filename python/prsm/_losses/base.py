"""The interface of a loss, and the table of them."""

import json
from abc import ABC, abstractmethod
from functools import cached_property
from math import inf, nan
from typing import Any, ClassVar, NamedTuple, TypeVar

from prsmcore import _checks as check
from prsmcore import _losses as kernels
from prsmcore._checks import Array

from .._base.notices import warn

Kind = TypeVar("Kind", bound=type["BaseLoss"])

LOSSES: dict[str, type["BaseLoss"]] = {}


def register(kind: Kind) -> Kind:
    """Makes the loss available by its name, which is also its kernel's."""
    LOSSES[kind.name] = kind
    return kind


class Parameters(NamedTuple):
    """The parameters of all the losses, of which each reads its own."""

    threshold: float = 1.0
    power: float = 1.5
    quantile: float = 0.5
    ties: str = "breslow"
    link: str = "logit"
    theta: float | None = None

    def checked(self) -> "Parameters":
        threshold, power, quantile, ties, link, theta = self
        if not 0 < check.number("quantile", quantile) < 1:
            raise ValueError(f"quantile must lie strictly between 0 and 1, not {quantile!r}")
        if ties not in ("breslow", "efron"):
            raise ValueError(f'ties must be "breslow" or "efron", not {ties!r}')
        if link not in ("logit", "probit", "cloglog"):
            raise ValueError(f'link must be "logit", "probit" or "cloglog", not {link!r}')
        if theta is not None:
            theta = (
                inf
                if isinstance(theta, float) and theta == inf
                else check.number("theta", theta, positive=True)
            )
        threshold = check.number("threshold", threshold, positive=True)
        return Parameters(threshold, check.power(power), float(quantile), ties, link, theta)


class BaseLoss(ABC):
    """A sum over rows, whose scalar formulas are its compiled `kernel`.

    The solver sums each row's excess over its least value, so no term in y alone swamps it.
    The defaults suit a loss of y - t. Where a method takes `mean` and `variance`, they are y's.
    """

    name: ClassVar[str]
    reads: tuple[str, ...] = ()  # the `Parameters` that it depends on
    max_curvature = 1.0
    largest_scored = inf  # of the predictors that a fold's score sees
    classifies = False
    has_chances = False  # whether `log_chances` gives the probabilities of its classes
    has_mean = True  # whether `expected` estimates y, or the chances of its classes
    censored = False  # y holds a time and whether it is an event, and a fit has survival curves
    positive_targets = False  # y must not be negative
    quadratic = False
    of_residual = False  # it depends on y - t alone, so an intercept absorbs a constant in y
    curvature_jumps = False
    can_separate = False  # on some rows, it falls for ever as the predictor moves
    separates_all = False  # and it may do so on all the rows at once
    has_conjugate = True  # which a duality gap needs
    lacks_theta = False  # it has a dispersion that is still to be estimated
    link_is_exact = True  # link(mean) is the best constant predictor
    smooth = True
    width = 0.0  # within which a kink has been smoothed
    joint = False  # it is no function of one number from each row, and so has no kernel
    couples = False  # the outputs of a row, as softmax does
    sums_rows = True
    has_likelihood = False  # it is that of a model, which then also says how y spreads
    has_dispersion = False  # in that model, which a fit does not depend on
    counts_trials = False  # y is a share of as many trials as the row weighs
    can_be_debiased = False  # after a lasso, with a coverage that has been measured
    wide = False  # y or the offset may have several columns

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        if not self.joint:
            self.kernel = self._kernel()

    @property
    def stated(self) -> Any:
        """What the user passed as the loss."""
        return self.name

    @cached_property
    def saved_parameters(self) -> str | None:
        """Those that it reads, as a result keeps them."""
        own = {name: getattr(self.parameters, name) for name in self.reads}
        return json.dumps(own) if own else None

    @property
    def cache_key(self) -> bytes:
        """What may differ between the losses that share a block of rows."""
        return b"%r %r" % (self.width, self.parameters.theta)

    def examined(self, y: Array) -> "BaseLoss":
        """The loss, once it has seen a sample of y. Only one that is not built in needs that."""
        return self

    def warn_of_ignored_parameters(self) -> None:
        for name, value, default in zip(Parameters._fields, self.parameters, Parameters()):
            if value != default and name not in self.reads:
                owner = next(kind.name for kind in LOSSES.values() if name in kind.reads)
                warn(
                    f'{name}={value!r} is ignored by the {self.name} loss; it needs loss="{owner}"'
                )

    def _kernel(self) -> kernels.ScalarLoss:
        return kernels.named(self.name, self.parameters.threshold, self.parameters.power)

    @abstractmethod
    def curvature_scale(self, mean: float, variance: float) -> float:
        """A typical second derivative in t."""

    def link(self, mean: float) -> float:
        """The best constant predictor, or a guess at it."""
        return mean

    def inverse_link(self, t: Array) -> Array:
        """The mean of y at a predictor."""
        return t

    def predictor_moments(self, mean: float, variance: float) -> tuple[float, float]:
        """The mean and the variance of y in the units of t, roughly."""
        return mean, variance

    def check_mean(self, mean: float, intercept: bool) -> None:  # noqa: B027
        """Refuses a y that admits no fit."""

    def encode(self, y: Array, classes: Array | None) -> Array:
        """y as the kernel takes it."""
        y = check.vector("y", y)
        self.kernel.check_targets(y)
        return y

    def decode(self, y: Array, classes: Array | None) -> Array:
        return y

    def some_labels(self, y: Array) -> list[Any]:
        """Enough of the distinct labels of y for `classes`, if the loss classifies."""
        raise NotImplementedError

    def classes(self, labels: list[Any]) -> Array:
        raise NotImplementedError

    def predict(self, t: Array, classes: Array | None) -> Array:
        """What a user expects to see: the mean of y, or a label."""
        return self.inverse_link(t)

    def log_chances(self, t: Array) -> Array:
        """The logarithm of each class's probability, with a column for each class."""
        raise ValueError(f"the {self.name} loss gives no probabilities")

    def expected(self, t: Array) -> Array:
        """What a score sees: the mean of y or the chances, where the loss has them, or else t."""
        return self.inverse_link(t)

    def perfect(self, y: Array, classes: Array | None) -> Array:
        """What `expected` would give at best, for y as it is encoded."""
        return y

    def for_several_targets(self) -> "BaseLoss | None":
        """The loss that takes this one's place if y has several columns."""
        return None

    def slopes(self, t: Array, y: Array) -> Array:
        return self.kernel.slopes(t, y)

    def curvatures(self, t: Array, y: Array, majorant_weight: float) -> Array:
        """l''(t), mixed with a curvature that still holds far from t."""
        return self.kernel.curvatures(t, y, majorant_weight)

    def conjugates(self, theta: Array, y: Array) -> Array:
        """sup over t of theta t - l(t)"""
        return self.kernel.conjugates(theta, y)

    def information(self, t: Array) -> Array:
        """The curvature that the model expects. It is linear in y, so that is at y's mean."""
        return self.curvatures(t, self.inverse_link(t), 0)

    def dispersion(self, t: Array, y: Array, weights: Array, df: float) -> float:
        """Pearson's estimate, for a fit with those degrees of freedom."""
        if not self.has_dispersion:
            return 1.0
        left = weights.sum() - df
        return weights @ (self.slopes(t, y) ** 2 / self.information(t)) / left if left > 0 else nan

    def log_likelihood(self, t: Array, y: Array, weights: Array, df: float) -> float:
        """With its constants. A loss that is of no model stands for the negative one."""
        return -float(weights @ self.kernel.evaluate(t, y)[0])
