"""What the solver knows of each loss. A loss sees the linear predictor t and y, and never X."""

from . import (
    cox,
    gamma,
    huber,
    kinked,
    logistic,
    outputs,
    poisson,
    squared,
    squared_hinge,
    tweedie,
)
from .base import BaseLoss, Parameters, named
