"""What all methods share: iterates on a splitting, and a point to judge after each round."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from prsmcore._base import EXACT_PENALTY
from prsmcore._checks import Array
from prsmcore._loop import Loop
from prsmcore._rows import Rows

from ..._model import DataFit, Model, Snapshot, Splitting, State
from ..settings import Settings
from .proximal import proximal_matrix, x2_metric

LOOP = "Peaceman-Rachford splitting"


class Method(ABC):
    """A round is the work between two looks at the certificate.

    The method alone changes its iterates, and hands out copies.
    """

    accepts: ClassVar[tuple[str, ...]] = ()  # the optional settings, beyond beta, S and T
    samples_rows: ClassVar[bool] = False
    max_iter: ClassVar[int]  # several times what a well-posed problem takes
    patience: ClassVar[float] = np.inf  # rounds without progress before it gives up
    proves_its_start: ClassVar[bool] = True  # or takes a round first, which has a dual point
    proves_by_flows: ClassVar[bool] = False  # along a graph, and with no solve on X
    ripe = False  # whether a proof is worth trying, whatever the estimate says
    interior = False  # whether the last round left its multiplier inside the domain of g*

    def __init__(
        self, model: Model, f: DataFit, settings: Settings, snapshot: Snapshot, state: State
    ) -> None:
        self.f = f
        self.data = model.data
        self.layout = model.layout
        self.settings = settings
        self.snapshot = snapshot
        self.curvature_scales = model.curvature_scales
        self._take_up(model, state)
        self.S = None
        if settings.S is not None:
            self.S = proximal_matrix("S", settings.S, self.layout.p)
            self.S.resize(self.splitting.size, self.splitting.size)
        self.T = None if settings.T is None else self.read_T(settings.T)

    @classmethod
    def check_supported(cls, name: str, settings: Iterable[str]) -> None:
        for setting in sorted(set(settings) - {"beta", "S", "T", *cls.accepts}):
            raise ValueError(f"method {name!r} has no use for {setting}")

    @abstractmethod
    def prepare(self) -> None:
        """Sets up what the first round needs, or refuses a model that the method cannot take."""

    @abstractmethod
    def take_round(self) -> None:
        """Moves `state`, and leaves in `snapshot` the evaluation of the point to return."""

    def successor(self) -> "Method":
        """The method for the next round, which has taken over its point if it is another."""
        return self

    def advance(self) -> tuple[Snapshot, State]:
        self.take_round()
        return self.current()

    def current(self) -> tuple[Snapshot, State]:
        return self.snapshot, self.canonical(self.state).copy()

    def with_exact_zeros(self, state: State) -> tuple[Snapshot, State] | None:
        """A point near those iterates, if the method's own steps leave some zeros inexact."""
        return None

    def restart(self, model: Model, state: State) -> None:
        """Carries on under other strengths, from a guess, with everything that has been built."""
        self._take_up(model, state)

    def _take_up(self, model: Model, state: State) -> None:
        self.model = model
        self.splitting, self.state = self.formulate(state)
        self.total = np.zeros(len(self.state.vector))  # of all the iterates
        self.steps = 0
        self.minimizer = LOOP  # names all that have taken those steps

    def ergodic_mean(self) -> State:
        mean = self.state.like(self.total / self.steps) if self.steps else self.state
        return self.canonical(mean)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    # A method that iterates on another form than the canonical one overrides these four.

    def canonical_fit(self) -> DataFit:
        return self.f

    def formulate(self, state: State) -> tuple[Splitting, State]:
        return self.model.splitting, state

    def canonical(self, state: State) -> State:
        return state

    def read_T(self, T: Any) -> Any:
        return proximal_matrix("T", T, self.splitting.g.size)

    def penalty(self, x: Array) -> float:
        """g at x, with any violated constraint charged by its multiplier."""
        g = self.splitting.g
        image = self.splitting.image(x)
        inside = g.project(image)
        value = g.value(inside)
        if not value < np.inf:  # a custom constraint holds exactly only on its own split variable
            value = g.value(self.state.x2)
        if not g.bounded:
            return value
        return EXACT_PENALTY * np.abs(self.state.multiplier) @ np.abs(image - inside) + value

    def loop(self, splitting: Splitting, scales: Array, state: State, total: Array) -> Loop:
        """The compiled loop, which moves `state` and adds each iterate to `total`."""
        B = None if splitting.B is None else Rows(splitting.B)
        b = splitting.b if splitting.shifted else None
        relaxation = self.settings.alpha, self.settings.gamma
        parts = splitting.rows, B, b, splitting.g.prox
        return Loop(*parts, *relaxation, scales, state.vector, total, self.f.budget.meter)

    def tau(self, rho: Array) -> Array:
        return x2_metric(self.splitting, rho, self.T)
