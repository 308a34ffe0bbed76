"""Certified sparse and structured regression by Peaceman-Rachford splitting."""

from ._operators import chain, differences, graph, grid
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
from ._run import Progress
from ._solve import solve
