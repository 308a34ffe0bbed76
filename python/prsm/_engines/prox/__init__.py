"""The prox of a penalty whose rows form a graph or a band, for any engine that needs one."""

from .signal import Signal, SignalPoint, shares
from .solvers import SOLVERS, GraphSolver, ProxProblem, ProxSolver
