"""The functions g of x2 that terms reduce to, each with a prox and most with a conjugate."""

from .base import Function
from .custom import Custom
from .groups import Groups
from .separable import Separable, entrywise_sum
from .stacked import stack
