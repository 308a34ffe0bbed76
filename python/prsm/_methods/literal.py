"""Lets the paper's methods iterate on the user's own B, where the canonical form has -I."""

import numpy as np
import scipy.sparse as sp

from .._assembly import Assembly, identity, widened
from .._functions import Function
from .._splitting import Splitting, State


class Literal:
    """The user's A x1 + B x2 = b as the loop's own constraint, with maps to the canonical state.

    It exists when the penalty is one prox of x2, perhaps after reordering x2.
    """

    def __init__(self, assembly: Assembly, functions: Function) -> None:
        coupling, p = assembly.coupling, assembly.p
        assert coupling is not None
        self.assembly, self.order = assembly, assembly.on_v[: assembly.q]
        A, B, b = widened(coupling.A, p + 1), coupling.B @ self.order.T, coupling.b
        if coupling.X1:
            A = sp.vstack([A, identity(p, p + 1)], "csr")
            B, b = sp.block_diag([B, -sp.identity(p)]), np.append(b, np.zeros(p))
        self.splitting = Splitting(A, b, functions, sp.csr_matrix(B))
        self.m = len(coupling.b)

    def from_canonical(self, state: State) -> State:
        assembly, size = self.assembly, self.splitting.g.size
        multiplier = np.append(assembly.user_multiplier(state), state.multiplier[assembly.q : size])
        return State.of(state.x1[: assembly.p + 1], state.x2[:size], multiplier)

    def to_canonical(self, state: State) -> State:
        x1, x2, multiplier = state.x1, state.x2, -(self.splitting.B.T @ state.multiplier)
        if self.assembly.lifted:
            x1 = np.append(x1, self.order.T @ x2[: self.assembly.q])
            x2 = np.append(x2, np.zeros(self.m))
            multiplier = np.append(multiplier, state.multiplier[: self.m])
        return State.of(x1, x2, multiplier)


def literal_form(assembly: Assembly) -> Literal | None:
    coupling, q = assembly.coupling, assembly.q
    if coupling is None or assembly.ties or assembly.penalty_rows != q:
        return None
    order = assembly.on_v[:q]
    singles = (np.diff(order.indptr) == 1).all() and (order.data == 1).all()
    if not singles or len(np.unique(order.indices)) != q:
        return None
    size = q + assembly.p * bool(coupling.X1)
    return Literal(assembly, assembly.splitting.g.take(np.arange(size)))
