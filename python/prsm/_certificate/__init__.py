"""Judges a point: whether a proof is worth trying, a dual point, and the bound that it gives."""

from .feasibility import reconciled
from .rays import is_unbounded, opens_a_ray, runaway_columns
from .repair import repair_dual, repaired_subgradient
from .schedule import Certifier, Verdict
