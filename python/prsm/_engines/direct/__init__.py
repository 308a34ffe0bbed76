"""Newton's rounds by an active set or by sweeps, with a whole path in compiled code."""

from .engine import DirectEngine
