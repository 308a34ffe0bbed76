"""Builds the canonical splitting from a sum of terms.

The terms act on v: the coefficients or, in the paper's form, the user's x2. The auxiliary variables
are that x2 unless x1 determines it, and then the parts of latent terms. The rows are: all entrywise
terms merged, those with a centre, each other term in turn, the ties of latent parts, the set X1,
and A x1 + B x2 = b where x2 is a variable. Saved warm starts rely on both orders.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array
from prsmcore._rows import Csr

from .._base.layout import Layout
from .._base.matrices import identity, is_selection, widened
from .._base.schema import Schema
from .._terms import Penalty, Piece, Space
from .._terms.functions import Function, Separable, entrywise_sum, stack
from .coupling import Coupling, PaperForm
from .dataset import Dataset
from .latent import LatentParts
from .model import Model, Once
from .splitting import Splitting


class RowBlock(NamedTuple):
    """function(on_v @ v + on_x @ x - center), where None stands for zero."""

    function: Function
    on_v: Any = None
    on_x: Any = None
    center: Array | None = None


def assemble(
    data: Dataset,
    penalty: Penalty,
    coupling: Coupling | None = None,
    shape: tuple[int, ...] | None = None,
) -> Model:
    """With the `shape` of a signal, the user's loss is a sum over its samples, and not a mean."""
    space = Space(shape or (data.columns,), data.outputs, data.store.schema)
    space = coupling.space(data.store.schema) if coupling else space
    pieces = [term._as_piece(space) for term in penalty._terms()]
    if data.standardized:
        pieces = _in_units(penalty, pieces, data.penalty_units())
    pieces = [piece.scaled(1 / data.weight) for piece in pieces] if shape else pieces
    return assemble_pieces(data, penalty, pieces, coupling, shape)


def reweighted(model: Model, factors: Array, threads: int | None) -> Model:
    """The model with each row's weight times its factor. Standardising follows the new weights."""
    data = model.data.reweighted(factors, threads)
    if not model.data.standardized:
        return replace(model, data=data)
    data.standardized = True
    change = data.penalty_units() / model.data.penalty_units()
    pieces = _in_units(model.penalty, model.pieces, change)
    return assemble_pieces(data, model.penalty, pieces, None, None)


def _in_units(penalty: Penalty, pieces: list[Piece], units: Array) -> list[Piece]:
    """Rescales the penalties to those units. Constraints stay in the user's own."""
    return [
        piece if term._path_strength() is None else piece.rescaled(units)
        for term, piece in zip(penalty._terms(), pieces)
    ]


def assemble_pieces(
    data: Dataset,
    penalty: Penalty,
    pieces: list[Piece],
    coupling: Coupling | None,
    shape: tuple[int, ...] | None,
) -> Model:
    q = coupling.q if coupling else data.columns * data.outputs
    schema = data.store.schema
    sets = [coupling.X2._as_piece(coupling.space(schema))] if coupling and coupling.X2 else []
    plain = coupling is None and not any(piece.latent for piece in pieces)
    blocks, rows = _arrange(pieces + sets, q, coupling is not None, data.p if plain else q)
    term_rows = rows[: len(pieces)]
    n_lifted = q if coupling and coupling.lifted else 0
    layout = Layout(data.p, n_lifted + sum(b.function.size for b in blocks if b.latent))
    model = partial(Model, data, layout, penalty, pieces, term_rows, shape)
    if plain:
        return model(Once(_plain_splitting, blocks, layout))

    row_blocks, latents = _penalty_rows(blocks, q, layout.first_auxiliary + n_lifted, layout.size)
    penalty_rows = sum(block.function.size for block in row_blocks)
    row_blocks += _coupling_rows(coupling, layout, schema) if coupling else []
    to_v, v_shift = _argument_map(coupling, layout, q)
    on_v = _stacked([block.on_v for block in row_blocks], row_blocks, q)
    on_x = _stacked([block.on_x for block in row_blocks], row_blocks, layout.size)
    A = sp.csr_matrix(on_v @ to_v + on_x)
    A.sum_duplicates()
    A.eliminate_zeros()
    b = on_v @ v_shift + _centers(row_blocks)
    if coupling and coupling.lifted:
        b[-len(coupling.b) :] = coupling.b
    splitting = Splitting(A, b, stack([block.function for block in row_blocks]))
    centers = _centers(row_blocks)[:penalty_rows]
    form = PaperForm(coupling, to_v, v_shift, on_v, centers) if coupling else None
    return model(lambda: splitting, latents, form)


def _arrange(
    pieces: list[Piece], q: int, cover: bool, width: int
) -> tuple[list[Piece], list[slice]]:
    """The pieces in the order of their rows, and the rows of each given one.

    The loop needs a row, and with `cover`, every entry of v gets one. The merged entrywise terms
    get `width` rows, so that several intercepts have theirs too.
    """
    entrywise = [piece.function for piece in pieces if piece.entrywise]
    blocks = [Piece(entrywise_sum(entrywise, width))] if entrywise else []
    end = width * len(blocks)
    rows = [slice(q)] * len(pieces)
    for k, piece in sorted(enumerate(pieces), key=lambda item: not item[1].on_each_entry):
        if not piece.entrywise:
            blocks.append(piece)
            rows[k] = slice(end, end + piece.function.size)
            end += piece.function.size
    reached = [block.parts if block.matrix is None else block.matrix for block in blocks]
    if (cover or not end) and all(matrix is not None for matrix in reached):
        bare = np.ones(q, bool)
        for matrix in reached:
            bare[matrix.tocsr().indices] = False
        blocks.append(Piece(Separable.of(int(bare.sum())), identity(q, q)[bare]))
    return blocks, rows


def _plain_splitting(blocks: list[Piece], layout: Layout) -> Splitting:
    """The splitting if v is the coefficients and nothing more, which spares SciPy's products."""
    parts = [
        _selection(block.function.size) if block.matrix is None else block.operator
        for block in blocks
    ]
    lengths = np.concatenate([[0], *(part.indptr[1:] - part.indptr[:-1] for part in parts)])
    data = np.concatenate([part.data for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    A = Csr(data, indices, lengths.cumsum(), (len(lengths) - 1, layout.size))
    return Splitting(A, _centers(blocks), stack([block.function for block in blocks]))


def _selection(size: int) -> Csr:
    steps = np.arange(size + 1, dtype=np.int32)
    return Csr(np.ones(size), steps[:-1], steps, (size, size))


def _centers(blocks: list[Piece] | list[RowBlock]) -> Array:
    return np.concatenate(
        [
            np.zeros(block.function.size) if block.center is None else block.center
            for block in blocks
        ]
    )


def _penalty_rows(
    blocks: list[Piece], q: int, next_latent: int, size: int
) -> tuple[list[RowBlock], list[LatentParts]]:
    rows, ties, latents = [], [], []
    for block in blocks:
        function, center = block.function, block.center
        operator = identity(q, q) if block.matrix is None else block.operator
        if not block.latent:
            rows.append(RowBlock(function, operator, None, center))
            continue
        parts = identity(function.size, size, next_latent)
        rows.append(RowBlock(function, on_x=parts))
        m = operator.shape[0]
        ties.append(RowBlock(_equality(m), operator, -block.parts.T @ parts, center))
        variables = slice(next_latent, next_latent + function.size)
        if center is None and is_selection(operator):  # else the ties only hold as constraints do
            latents.append(LatentParts(operator.indices, block.parts.indices, variables, function))
        next_latent = variables.stop
    return rows + ties, latents


def _coupling_rows(coupling: Coupling, layout: Layout, schema: Schema | None) -> list[RowBlock]:
    rows = []
    if coupling.X1:
        box = coupling.X1._as_piece(Space((layout.p,), 1, schema)).function
        rows.append(RowBlock(box, on_x=identity(layout.p, layout.size)))
    if coupling.lifted:
        A = widened(coupling.A, layout.size)
        rows.append(RowBlock(_equality(len(coupling.b)), coupling.B, A))
    return rows


def _argument_map(coupling: Coupling | None, layout: Layout, q: int) -> tuple[Any, Array]:
    """The matrix and the shift for which v = matrix @ x - shift."""
    if coupling is None:
        return identity(q, layout.size), np.zeros(q)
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
