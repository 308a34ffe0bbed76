"""Fits again without the penalties, under constraints that keep their zeros and fusions."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.budget import Budget
from .._driver.path import Path, fit_once
from .._driver.plan import Plan
from .._driver.result import Result
from .._model import Model
from .._model.assembly import assemble_pieces
from .._terms import Penalty, Piece, Space, Sum
from .._terms.functions import Separable
from .face import held_rows
from .matching import argument, term_argument


class Held(Penalty):
    """A constraint that a refit keeps, already in the solver's form."""

    def __init__(self, name: str, piece: Piece) -> None:
        self.name, self.piece = name, piece

    def __repr__(self) -> str:
        return f"the fit's {self.name}"

    def _as_piece(self, space: Space) -> Piece:
        return self.piece

    def _path_strength(self) -> None:
        return None


def check_kinks_are_known(model: Model, what: str) -> None:
    for term, piece in zip(model.penalty._terms(), model.pieces):
        if not piece.function.has_conjugate:
            raise ValueError(
                f"{what} needs to know the zeros and fusions of each term, which a penalty of your "
                f"own, {type(term).__name__}, does not tell"
            )


def refit_model(unit: Model, result: Result) -> Model:
    """`unit` is the result's model at any positive strength."""
    w, kept, matrices, values = argument(unit, result), [], [], []
    pinned = np.zeros(len(w), bool)
    for k, (term, piece) in enumerate(zip(unit.penalty._terms(), unit.pieces)):
        if term._path_strength() is None:
            kept.append((term, piece))
            pinned |= piece.entrywise and piece.function.held(w) & (w == 0)
        elif piece.entrywise:
            pinned |= piece.function.held(w)
        else:
            rows = _held_by(piece, term_argument(unit, result, k), w, result.tol)
            matrices.append(rows if piece.matrix is None else rows @ piece.operator)
            values.append(np.zeros(rows.shape[0]) if piece.center is None else rows @ piece.center)
    at, ties = w.copy(), []
    if matrices:
        H, b = sp.vstack(matrices, "csr"), np.concatenate(values)
        H.eliminate_zeros()
        single = np.diff(H.indptr) == 1  # a bound holds these exactly, and in any engine
        alone = H.indices[H.indptr[:-1][single]]
        pinned[alone], at[alone[b[single] == 0]] = True, 0
        if (tying := abs(H) @ ~pinned > 0).any():
            zero = Separable.of(int(tying.sum()), lower=0.0, upper=0.0)
            ties = [Held("fusions", Piece(zero, H[tying], b[tying] if b[tying].any() else None))]
    lower, upper = np.where(pinned, at, -np.inf), np.where(pinned, at, np.inf)
    excluded = 1.0 * (pinned & (at == 0))  # a kink adds nothing there, but tells the engines so
    zeros = Held("zeros", Piece(Separable.of(len(w), excluded, 0.0, lower, upper)))
    kept += [(term, term.piece) for term in (zeros, *ties)]
    terms, pieces = map(list, zip(*kept))
    return assemble_pieces(unit.data, Sum(terms), pieces, unit.coupling, unit.shape)


def _held_by(piece: Piece, z: Array, w: Array, tol: float) -> Any:
    """The combinations of the term's argument that it holds at zero."""
    if not piece.latent:
        return held_rows(piece.function, z, sp.identity(len(z), format="csr"))
    sizes = np.abs(piece.image(w))
    unused = (piece.parts.T @ ~piece.function.held(z) == 0) & (sizes <= tol**0.5 * sizes.max())
    return sp.identity(len(sizes), format="csr")[unused]


def marked(result: Result) -> Result:
    return result._with(_is_refit=True)


def relaxed(unit: Model, path: Path, plan: Plan) -> Path:
    """The path of its refits. Neighbours that hold the same share one."""
    clock, results, last = Budget(plan.limits), [], None
    for result in path.results:
        if result.status in ("max_time", "infeasible", "diverged"):
            results.append(result)
            continue
        model = refit_model(unit, result)
        if last is None or not _holds_the_same(model, last[0]):
            limits = replace(plan.limits, max_time=clock.seconds_left)
            own = replace(plan, limits=limits, warm_start=result.coef, engine="auto", shared=None)
            last = model, marked(fit_once(model, own))
        results.append(last[1])
    return Path(path.strengths, results)


def _holds_the_same(model: Model, other: Model) -> bool:
    def held(model: Model) -> list[Any]:
        pieces = [term.piece for term in model.penalty._terms() if isinstance(term, Held)]
        ties = [p.operator for p in pieces[1:]]
        return [pieces[0].function.brief, *(a for H in ties for a in (H.indices, H.data))]

    ours, theirs = held(model), held(other)
    return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
