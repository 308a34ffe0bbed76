"""Certified sparse and structured regression by Peaceman-Rachford splitting."""

import importlib as _importlib

from ._cross_validation import CrossValidation, cross_validate
from ._observers import Progress
from ._operators import chain, differences, graph, grid
from ._path import Path, path
from ._penalties import (
    L1,
    Box,
    GeneralizedL1,
    GroupL2,
    LatentGroupL2,
    LinearConstraint,
    Penalty,
    Ridge,
)
from ._problem import (
    Problem,
    elastic_net,
    fused_lasso,
    generalized_lasso,
    group_lasso,
    lasso,
    sparse_logistic,
)
from ._result import ConvergenceWarning, Result, load
from ._solve import solve

__version__ = "1.0.0"

__all__ = [
    "L1",
    "Box",
    "ConvergenceWarning",
    "CrossValidation",
    "GeneralizedL1",
    "GroupL2",
    "LatentGroupL2",
    "LinearConstraint",
    "Path",
    "Penalty",
    "Problem",
    "Progress",
    "Result",
    "Ridge",
    "chain",
    "cross_validate",
    "differences",
    "elastic_net",
    "fused_lasso",
    "generalized_lasso",
    "graph",
    "grid",
    "group_lasso",
    "lasso",
    "load",
    "path",
    "solve",
    "sparse_logistic",
]


def __getattr__(name: str) -> object:
    """Imports the modules that need an extra only when they are used."""
    if name in ("estimators", "plot"):
        return _importlib.import_module(f"prsm.{name}")
    raise AttributeError(f"module 'prsm' has no attribute {name!r}")
