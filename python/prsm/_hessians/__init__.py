"""The loss's Hessian H in the form that fits the shape, and solves with H + A' rho A + S."""

from .base import Hessian, HessianSpec
from .choice import HessianPolicy
