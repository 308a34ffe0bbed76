"""Newton's rounds on a signal, whose quadratic model is a prox of the penalty."""

from .newton import SignalNewton

__all__ = ["SignalNewton"]
