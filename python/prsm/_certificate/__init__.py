"""Judges a point: whether a proof is worth trying, a dual point, and the bound that it gives."""

from .feasibility import is_contradictory, is_unbounded
from .repair import repair_dual
from .schedule import Certifier, Verdict

__all__ = ["Certifier", "Verdict", "is_contradictory", "is_unbounded", "repair_dual"]
