"""The functions g of x2 that penalties reduce to, each with a prox and a conjugate."""

from .base import Function
from .custom import Custom
from .groups import Groups
from .separable import Separable
from .stacked import stack

__all__ = ["Custom", "Function", "Groups", "Separable", "stack"]
