"""The terms that users add up to make a penalty. Each reduces to a function of A w."""

from .base import Penalty, Sum
from .piece import Piece
from .space import Space
