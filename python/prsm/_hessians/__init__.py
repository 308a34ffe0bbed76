"""The loss's Hessian H in the form that fits the shape, and solves with H + A' rho A + S."""

from .base import Hessian, Model
from .choice import Effort, build, sample_size, structured
from .dense import DenseHessian

__all__ = ["DenseHessian", "Effort", "Hessian", "Model", "build", "sample_size", "structured"]
