"""Peaceman-Rachford splitting, which takes every problem. A method is its x1 step."""

from .engine import SplittingEngine
from .methods import METHODS, needs_the_loop
