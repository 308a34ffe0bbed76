"""Lets the paper's methods iterate on the user's own B, where the canonical form has -I."""

import numpy as np
import scipy.sparse as sp

from ...._base.matrices import identity, is_selection, widened
from ...._model import Model, Splitting, State
from ...._model.coupling import PaperForm


class Literal:
    """The user's A x1 + B x2 = b as the loop's own constraint, with maps to the canonical state."""

    def __init__(self, model: Model, form: PaperForm) -> None:
        self.layout = model.layout
        self.form = form
        self.coupling = coupling = form.coupling
        self.order = form.on_v[: coupling.q]  # of the user's x2 among the rows
        p, size = model.data.layout.p, model.data.layout.size
        A = widened(coupling.A, size)
        B = coupling.B @ self.order.T
        b = coupling.b
        if coupling.X1:
            A = sp.vstack([A, identity(p, size)], "csr")
            B = sp.block_diag([B, -sp.identity(p)])
            b = np.append(b, np.zeros(p))
        g = model.splitting.g.take(np.arange(B.shape[1]))
        self.splitting = Splitting(A, b, g, sp.csr_matrix(B))

    def from_canonical(self, state: State) -> State:
        size = self.splitting.g.size
        of_box = state.multiplier[self.coupling.q : size]
        multiplier = np.append(self.form.multiplier(state.multiplier), of_box)
        return State.of(self.layout.fitted(state.x1), state.x2[:size], multiplier)

    def to_canonical(self, state: State) -> State:
        multiplier = -(self.splitting.B.T @ state.multiplier)
        if not self.coupling.lifted:
            return State.of(state.x1, state.x2, multiplier)
        m = len(self.coupling.b)
        x1 = np.append(state.x1, self.order.T @ state.x2[: self.coupling.q])
        x2 = np.append(state.x2, np.zeros(m))
        return State.of(x1, x2, np.append(multiplier, state.multiplier[:m]))


def literal_form(model: Model) -> Literal | None:
    """It exists when the penalty is one prox of x2, perhaps after reordering x2."""
    form = model.paper_form
    if form is None or len(form.centers) != form.coupling.q or form.centers.any():
        return None
    latent = any(piece.latent for piece in model.pieces)
    return (
        None if latent or not is_selection(form.on_v[: form.coupling.q]) else Literal(model, form)
    )
