"""What the solver knows of each loss. A loss sees the linear predictor t and y, and never X."""

from . import gamma, huber, logistic, poisson, squared, squared_hinge  # noqa: F401  (registers)
from .base import Loss, named

__all__ = ["Loss", "named"]
