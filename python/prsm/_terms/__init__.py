"""The terms that users add up to make a penalty. Each reduces to a function of A w."""

from .base import Penalty, Piece, Sum
from .space import Space

__all__ = ["Penalty", "Piece", "Space", "Sum"]
