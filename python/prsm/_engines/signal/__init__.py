"""Newton's rounds where X is diagonal, so that the quadratic model is a prox of the penalty."""

from .engine import SignalEngine
