"""An interior-point solve of the quadratic model, for small problems on which the loop stalls.

The loop needs each row's rho within some digits of the right one. Where rows tie together columns
of very different units, no rule finds it. This method does not depend on units, but is dense.
"""

from .mehrotra import minimize
from .program import ConeProgram
