"""What the solver knows of each loss. A loss sees the linear predictor t and y, and never X."""

from . import (
    binomial,
    cox,
    gamma,
    huber,
    kinked,
    logistic,
    negative_binomial,
    outputs,
    poisson,
    squared,
    squared_hinge,
    tweedie,
)
from .base import BaseLoss, Parameters
from .lookup import named, of_result
from .own import Loss
