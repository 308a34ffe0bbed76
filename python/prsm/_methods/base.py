"""What all methods share: iterates on a splitting, and a point to judge after each round."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._loop import Loop
from prsmcore._rows import Rows

from .._assembly import Assembly
from .._data import Data, Snapshot
from .._linalg import largest_eigenvalue
from .._settings import Settings, proximal_matrix
from .._splitting import Splitting, State


class Method:
    """A round is the work between two looks at the certificate."""

    accepts: ClassVar[tuple[str, ...]] = ()  # the optional settings, beyond beta, S and T
    max_iter: ClassVar[int]
    patience: ClassVar[float] = np.inf  # rounds without progress before it gives up

    def __init__(
        self, data: Data, assembly: Assembly, settings: Settings, state: State, point: Snapshot
    ) -> None:
        self.data, self.assembly, self.settings, self.point = data, assembly, settings, point
        self.splitting, self.state = self.formulate(state)
        self.total, self.steps = np.zeros(len(self.state.vector)), 0
        # Each variable's usual curvature, which gives residuals and penalties their units.
        self.typical = assembly.splitting.complete(data.curvature * data.spread)
        self.watching = 0.0  # passes that served only to judge a point
        self.S = None if settings.S is None else proximal_matrix("S", settings.S, data.p)
        if self.S is not None:
            self.S.resize(self.splitting.size, self.splitting.size)
        self.T = None if settings.T is None else self.read_T(settings.T)
        self.prepare()

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    def prepare(self) -> None:
        """Sets up what the first round needs."""

    def advance(self) -> None:
        """Takes one round, and leaves in `point` the evaluation of the point to return."""
        raise NotImplementedError

    def retarget(self, assembly: Assembly, state: State) -> None:
        """Carries on under other strengths, from a guess, with everything that has been built."""
        self.assembly = assembly
        self.splitting, self.state = self.formulate(state)
        self.total, self.steps = np.zeros(len(self.state.vector)), 0
        self.data.passes = self.watching = 0.0

    def formulate(self, state: State) -> tuple[Splitting, State]:
        return self.assembly.splitting, state

    def canonical(self, state: State) -> State:
        return state

    def read_T(self, T: Any) -> Any:
        return proximal_matrix("T", T, self.splitting.g.size)

    def ergodic_mean(self) -> State:
        mean = self.state.like(self.total / self.steps) if self.steps else self.state
        return self.canonical(mean)

    def penalty(self, x: Array) -> float:
        """The penalty at x, with any violated constraint charged at twice its multiplier."""
        g, image = self.splitting.g, self.splitting.image(x)
        inside = g.project(image)
        fine = 0 if inside is image else 2 * np.abs(self.state.multiplier) @ np.abs(image - inside)
        value = g.value(inside)
        # A custom constraint holds exactly only on its own split variable.
        return fine + (value if value < np.inf else g.value(self.state.x2))

    def loop(self, splitting: Splitting, weights: Array, state: State, total: Array) -> Loop:
        B = None if splitting.B is None else Rows(splitting.B)
        parts = splitting.rows, B, splitting.b, splitting.g.kernel
        return Loop(*parts, self.settings.alpha, self.settings.gamma, weights, state.vector, total)

    def prox_metric(self, rho: Array) -> Array:
        """The diagonal of B' rho B + T, which must be diagonal for the x2 step to be a prox."""
        B, T, g = self.splitting.B, self.T, self.splitting.g
        if B is None and T is None:
            return rho
        if T is None:  # choose the least T of the form c diag(B' rho B) - B' rho B
            diagonal = B.multiply(B).T @ rho
            diagonal = g.usable_metric(np.where(diagonal > 0, diagonal, rho.mean()))
            return diagonal * (largest_eigenvalue(B, rho, diagonal) or 1)
        Q = T + (sp.diags(rho) if B is None else B.T @ sp.diags(rho) @ B)
        tau = Q.diagonal()
        problem = None
        if abs(Q - sp.diags(tau)).max() > 1e-10 * tau.max():
            problem = "is not diagonal"
        elif not (tau > 0).all():
            problem = "is singular"
        elif not np.allclose(tau, g.usable_metric(tau), rtol=1e-10, atol=0):
            problem = "is not a multiple of I, as a custom penalty needs"
        if problem:
            raise ValueError(
                f"with this T, beta B'B + T {problem}, so the x2 step is not a prox and cannot be "
                "solved; leave T unset to have one chosen"
            )
        return tau
