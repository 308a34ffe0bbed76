"""The paper's parameters, checked once. None leaves the choice to the method."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check

from ._input import operator
from ._linalg import is_definite


@dataclass(frozen=True)
class Settings:
    alpha: float
    gamma: float
    beta: float | None
    S: Any
    T: Any
    step: float | None
    inner_steps: int | None
    batch_size: int | None
    schedule: str
    seed: int | None
    tol: float

    def __post_init__(self) -> None:
        for name in ("beta", "step"):
            if getattr(self, name) is not None:
                check.number(name, getattr(self, name), positive=True)
        for name, least in (("inner_steps", 1), ("batch_size", 1), ("seed", 0)):
            if getattr(self, name) is not None:
                check.count(name, getattr(self, name), least)
        if self.schedule not in ("constant", "paper"):
            raise ValueError(f'schedule must be "constant" or "paper", not {self.schedule!r}')
        check.number("tol", self.tol, positive=True)

    @property
    def as_written(self) -> bool:
        """Whether a parameter with units was given, so that nothing may be rescaled."""
        given = (self.beta, self.S, self.T, self.step)
        return any(value is not None for value in given) or self.schedule == "paper"


def check_relaxation(alpha: float, gamma: float, force: bool) -> None:
    alpha, gamma = check.number("alpha", alpha), check.number("gamma", gamma)
    if force:
        return
    insist = "; pass force=True to run outside the region where convergence is proved"
    if alpha >= 1:
        raise ValueError(f"alpha must lie in [0, 1), not {alpha}{insist}")
    limit = (1 - alpha + sqrt((1 + alpha) ** 2 + 4 * (1 - alpha**2))) / 2
    if not 0 < gamma < limit:
        raise ValueError(f"gamma must lie in (0, {limit:.4g}) for {alpha=}, not {gamma}{insist}")


def proximal_matrix(name: str, value: Any, size: int) -> Any:
    """S or T as a sparse positive semidefinite matrix, from a scalar, a diagonal or a matrix."""
    refusal = f"{name} must be positive semidefinite, but"
    if not sp.issparse(value) and np.ndim(value) < 2:
        diagonal = check.real_array(name, value)
        diagonal = check.vector(name, diagonal if diagonal.ndim else np.full(size, diagonal), size)
        M = sp.csr_matrix(sp.diags(diagonal))
    else:
        M = operator(name, value)
    if M.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {M.shape}")
    slack = 1e-10 * abs(M).max()
    if M.diagonal().min() < -slack:
        raise ValueError(f"{refusal} has a negative entry on its diagonal")
    if abs(M - M.T).max() > slack:
        raise ValueError(f"{refusal} is not symmetric")
    dominant = (2 * M.diagonal() - abs(M) @ np.ones(size) >= -slack).all()
    if not dominant and not is_definite(M + 10 * slack * sp.identity(size)):
        raise ValueError(f"{refusal} has a negative eigenvalue")
    return M
