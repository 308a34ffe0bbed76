"""Builds the canonical splitting from a sum of terms.

The terms act on v: the coefficients or, in the paper's form, the user's x2. The auxiliary variables
are that x2 unless x1 determines it, and then the parts of latent terms. The rows are: all entrywise
terms merged, each other term in turn, the ties of latent parts, the set X1, and A x1 + B x2 = b
where x2 is a variable. Saved warm starts rely on both orders.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Csr

from .._base.layout import Layout
from .._base.matrices import identity, widened
from .._terms import Penalty, Piece
from .._terms.functions import Function, Separable, entrywise_sum, stack
from .coupling import Coupling, PaperForm
from .dataset import Dataset
from .latent import LatentParts
from .model import Model
from .splitting import Splitting


class RowBlock(NamedTuple):
    """function(on_v @ v + on_x @ x), where None stands for zero."""

    function: Function
    on_v: Any = None
    on_x: Any = None


def assemble(data: Dataset, penalty: Penalty, coupling: Coupling | None = None) -> Model:
    q = coupling.q if coupling else data.p
    pieces = [term._as_piece(q) for term in penalty._terms()]
    sets = [coupling.X2._as_piece(q)] if coupling and coupling.X2 else []
    blocks, rows = _arrange(pieces + sets, q, cover=coupling is not None)
    term_rows = rows[: len(pieces)]

    n_lifted = q if coupling and coupling.lifted else 0
    layout = Layout(data.p, n_lifted + sum(b.function.size for b in blocks if b.latent))
    if coupling is None and not layout.n_auxiliary:
        splitting = _direct_splitting(blocks, layout)
        return Model(data, layout, splitting, penalty, pieces, term_rows, [], None)

    row_blocks, latents = _penalty_rows(blocks, q, layout.first_auxiliary + n_lifted, layout.size)
    penalty_rows = sum(block.function.size for block in row_blocks)
    row_blocks += _coupling_rows(coupling, layout) if coupling else []
    to_v, v_shift = _argument_map(coupling, layout)
    on_v = _stacked([block.on_v for block in row_blocks], row_blocks, q)
    on_x = _stacked([block.on_x for block in row_blocks], row_blocks, layout.size)
    A = sp.csr_matrix(on_v @ to_v + on_x)
    A.sum_duplicates()
    A.eliminate_zeros()
    b = on_v @ v_shift
    if coupling and coupling.lifted:
        b[-len(coupling.b) :] = coupling.b
    splitting = Splitting(A, b, stack([block.function for block in row_blocks]))
    form = PaperForm(coupling, to_v, v_shift, on_v, penalty_rows) if coupling else None
    return Model(data, layout, splitting, penalty, pieces, term_rows, latents, form)


def _arrange(pieces: list[Piece], q: int, cover: bool) -> tuple[list[Piece], list[slice]]:
    """The pieces in the order of their rows, and the rows of each given one.

    The loop needs a row, and with `cover`, every entry of v gets one.
    """
    entrywise = [piece.function for piece in pieces if piece.entrywise]
    blocks = [Piece(entrywise_sum(entrywise))] if entrywise else []
    end = q * len(blocks)
    rows = []
    for piece in pieces:
        if piece.entrywise:
            rows.append(slice(q))
        else:
            blocks.append(piece)
            rows.append(slice(end, end + piece.function.size))
            end += piece.function.size
    if (cover or not end) and all(block.operator is not None for block in blocks):
        bare = np.ones(q, bool)
        for block in blocks:
            bare[block.operator.indices] = False
        blocks.append(Piece(Separable.of(int(bare.sum())), identity(q, q)[bare]))
    return blocks, rows


def _direct_splitting(blocks: list[Piece], layout: Layout) -> Splitting:
    """Where v is the coefficients and there is nothing more, which spares SciPy's products."""
    steps = np.arange(layout.p + 1, dtype=np.int32)
    selection = Csr(np.ones(layout.p), steps[:-1], steps, (layout.p, layout.p))
    parts = [selection if block.operator is None else block.operator for block in blocks]
    lengths = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)])
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    A = Csr(data, indices, lengths.cumsum(), (len(lengths) - 1, layout.size))
    return Splitting(A, np.zeros(A.shape[0]), stack([block.function for block in blocks]))


def _penalty_rows(
    blocks: list[Piece], q: int, next_latent: int, size: int
) -> tuple[list[RowBlock], list[LatentParts]]:
    rows, ties, latents = [], [], []
    for block in blocks:
        function, operator = block.function, block.operator
        if not block.latent:
            rows.append(RowBlock(function, identity(q, q) if operator is None else operator))
            continue
        parts = identity(function.size, size, next_latent)
        rows.append(RowBlock(function, on_x=parts))
        ties.append(RowBlock(_equality(q), identity(q, q), -operator.T @ parts))
        variables = slice(next_latent, next_latent + function.size)
        latents.append(LatentParts(operator.indices, variables, function))
        next_latent = variables.stop
    return rows + ties, latents


def _coupling_rows(coupling: Coupling, layout: Layout) -> list[RowBlock]:
    rows = []
    if coupling.X1:
        box = coupling.X1._as_piece(layout.p).function
        rows.append(RowBlock(box, on_x=identity(layout.p, layout.size)))
    if coupling.lifted:
        A = widened(coupling.A, layout.size)
        rows.append(RowBlock(_equality(len(coupling.b)), coupling.B, A))
    return rows


def _argument_map(coupling: Coupling | None, layout: Layout) -> tuple[Any, Array]:
    """The matrix and the shift for which v = matrix @ x - shift."""
    if coupling is None:
        return identity(layout.p, layout.size), np.zeros(layout.p)
    if coupling.pivots is None:
        return identity(coupling.q, layout.size, layout.first_auxiliary), np.zeros(coupling.q)
    solved = sp.csr_matrix(sp.diags(-1 / coupling.pivots) @ coupling.A)  # v = (b - A x1) / pivots
    return widened(solved, layout.size), -coupling.b / coupling.pivots


def _stacked(parts: list[Any], blocks: list[RowBlock], width: int) -> Any:
    filled = [
        sp.csr_matrix((block.function.size, width)) if part is None else part
        for part, block in zip(parts, blocks)
    ]
    return sp.vstack(filled, "csr")


def _equality(size: int) -> Separable:
    return Separable.of(size, lower=0.0, upper=0.0)
