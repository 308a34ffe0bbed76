"""Certified sparse and structured regression by Peaceman-Rachford splitting.

State a `Problem`, with a loss and a sum of penalty terms, and pass it to `solve`, `path` or
`cross_validate`. `prsm.estimators` has scikit-learn classes, and `prsm.plot` has plots.
"""

import importlib as _importlib

from . import _legacy
from ._api.analysis import criteria as criteria
from ._api.analysis import infer as infer
from ._api.analysis import refit as refit
from ._api.builders import elastic_net as elastic_net
from ._api.builders import fused_lasso as fused_lasso
from ._api.builders import generalized_lasso as generalized_lasso
from ._api.builders import group_lasso as group_lasso
from ._api.builders import lasso as lasso
from ._api.builders import sparse_logistic as sparse_logistic
from ._api.paths import cross_validate as cross_validate
from ._api.paths import path as path
from ._api.problem import Problem as Problem
from ._api.signals import denoise as denoise
from ._api.solve import solve as solve
from ._design.features import Bins as Bins
from ._design.features import Cross as Cross
from ._design.features import Spline as Spline
from ._driver.folds import CrossValidation as CrossValidation
from ._driver.observers import Progress as Progress
from ._driver.path import Path as Path
from ._driver.result import ConvergenceWarning as ConvergenceWarning
from ._driver.result import Result as Result
from ._driver.result import load as load
from ._losses.own import Loss as Loss
from ._terms.base import Penalty as Penalty
from ._terms.concave import MCP as MCP
from ._terms.concave import SCAD as SCAD
from ._terms.constraints import Box as Box
from ._terms.constraints import LinearConstraint as LinearConstraint
from ._terms.constraints import Monotone as Monotone
from ._terms.generalized_l1 import Fused as Fused
from ._terms.generalized_l1 import GeneralizedL1 as GeneralizedL1
from ._terms.groups import GroupL2 as GroupL2
from ._terms.groups import LatentGroupL2 as LatentGroupL2
from ._terms.l1 import L1 as L1
from ._terms.linear import Linear as Linear
from ._terms.operators import chain as chain
from ._terms.operators import differences as differences
from ._terms.operators import graph as graph
from ._terms.operators import grid as grid
from ._terms.ridge import Ridge as Ridge
from ._terms.sorted_l1 import SortedL1 as SortedL1

__version__ = "1.2.0"

_public = {name: item for name, item in globals().items() if not name.startswith("_")}
__all__ = sorted(_public)
for _item in _public.values():
    _item.__module__ = __name__  # so that pickles do not depend on the folders
_legacy.install(_public)


def __getattr__(name: str) -> object:
    """Imports the modules that need an extra only when they are used."""
    if name in ("estimators", "plot"):
        return _importlib.import_module(f"prsm.{name}")
    raise AttributeError(f"module 'prsm' has no attribute {name!r}")
