"""Says why the direct engine does not take a model. Only kinds of terms, shapes and costs decide.

Its proof takes a few free columns by a copy of them. A small quadratic program is worth solving
with more, and may then leave its proof to the splitting engine.
"""

import numpy as np

from prsmcore._checks import Array

from ..._base.limits import memory
from ..._hessians.choice import FEW_ROWS_SHARE, MOST_FEW_ROWS
from ..._model import Dataset, Model, Outline
from ..base import NO_CONJUGATE
from ..sizes import FEW_COLUMNS, TALL, has_a_factor

MOST_ROWS = 32  # of C: beyond, the pivots at degenerate rows make the loop the faster
MOST_PATH_ROWS = 500  # of C on a long path, where a point takes few pivots from the last
LONG_PATH = 10  # points, which repay the pivots to the first
MOST_COLUMNS = 800  # that must all be in the working set, because zero breaks a constraint
MOST_FREE = 100  # columns, whose Gram matrix every proof factors
LARGEST_GROUP = 200  # its own Gram matrix then costs as much as a hundred sweeps
SMALL = 50_000  # entries of X, whose copy takes less time than a call for a Gram matrix
ROW_MEMORY = 500  # bytes for each row, of which its vectors then take about a tenth
CACHED_ENTRIES = 4e6  # of a copy that is still read from the last-level cache


def refusal(model: Model, points: int) -> str | None:
    """The reason in the user's words, for a path of that many points; None if there is none."""
    if reason := _because_of_the_data(model) or _because_of_the_terms(model.outline):
        return reason
    if reason := _because_of_the_groups(model) or _because_of_free_columns(model):
        return reason
    if model.data.loss.joint:
        return _because_of_a_joint_loss(model, points)
    return _because_of_the_rows(model, points) or _because_of_a_ridge(model)


def is_tall(data: Dataset) -> bool:
    return data.cost.entries > SMALL and TALL * data.p <= data.n


def has_few_rows(data: Dataset) -> bool:
    """Whether a factor in the space of the rows is cheap."""
    return data.n <= MOST_FEW_ROWS


def has_groups_of_rows(model: Model) -> bool:
    """Whether each row of the coefficients is a group of its own, or else free."""
    outline, K = model.outline, model.data.outputs
    if outline.groups is None or outline.entries.bounded:
        return False
    members, starts, *_ = outline.groups.penalised()
    covers = len(members) + len(outline.free_columns) == outline.size
    return covers and bool((np.diff(starts) == K).all())


def admits_zero(model: Model) -> bool:
    """Whether zero meets the constraints, in which case any working set can."""
    return not model.splitting.g.project(np.zeros(model.splitting.m)).any()


def _because_of_the_data(model: Model) -> str | None:
    data, store = model.data, model.data.store
    if model.shape:
        return "the problem is a signal, with no X"
    if model.paper_form:
        return "the problem is in the paper's form"
    if not data.loss.smooth:
        return f"the {data.loss.name} loss has a kink"
    if not data.loss.has_conjugate:
        return NO_CONJUGATE
    if not store.has_whole:
        return "X is on Dask, or is a memory map that must be converted"
    if not store.local and ROW_MEMORY * data.n * data.outputs > memory():
        return "X is a memory map with too many rows to keep a few numbers for each"
    if not store.whole().design.compiled:
        return "X is not an array, a sparse matrix or a table"
    return None


def _because_of_the_terms(outline: Outline) -> str | None:
    for term in [] if outline.sorted_norm else outline.others:
        if term.piece.center is not None:
            return f"{term.stated!r} has a centre, and acts through a matrix"
        if term.piece.function.ranks() is not None:
            return f"{term.stated!r} needs positive weights, and only L1 terms beside it"
        return f"{term.stated!r} is neither an L1 term, ridge or bound, nor disjoint groups"
    if outline.grouped:
        if outline.groups is None:
            return f"{outline.grouped[0].stated!r} has another term than entrywise ones beside it"
    elif not (outline.entrywise or outline.centered or outline.sorted_norm):
        return "no L1 term, ridge or box acts on the coefficients themselves"
    if outline.centered and not outline.has_one_center:
        return f"{outline.centered[-1].stated!r} has a centre, which only a lone L1 term may have"
    for function in [outline.entries, *(term.piece.function for term in outline.tied)]:
        if function.bounded and np.greater(*function.bounds()).any():
            return "the constraints contradict each other"
    return None


def _because_of_a_joint_loss(model: Model, points: int) -> str | None:
    data, outline = model.data, model.outline
    if data.loss.quadratic and not has_groups_of_rows(model):
        return "y has several tasks, and its groups are not the rows of the coefficients"
    if outline.centered or has_ridge_alone(outline).any():
        return f"under the {data.loss.name} loss, it needs an L1 or group term beside a ridge"
    if outline.tied_rows > MOST_ROWS:
        return _too_many_rows(outline, MOST_ROWS)
    if not admits_zero(model):
        return f"under the {data.loss.name} loss, zero must meet the constraints"
    # Softmax's source works on one thread, which a single fit of a large X does not repay.
    if points == 1 and data.loss.couples and data.cost.entries > CACHED_ENTRIES:
        return f"one fit of over {CACHED_ENTRIES:,.0f} entries times classes is quicker on threads"
    return None


def _because_of_the_groups(model: Model) -> str | None:
    groups, entries = model.outline.groups, model.outline.entries
    if groups is None:
        return None
    if np.diff(groups.starts).max() > LARGEST_GROUP:
        return f"a group has over {LARGEST_GROUP} columns"
    if entries.bounded and np.isfinite(entries.table[2:, groups.members]).any():
        return "a column of a group has a bound"
    return None


def _because_of_the_rows(model: Model, points: int) -> str | None:
    data, outline = model.data, model.outline
    woodbury = data.p > FEW_COLUMNS and data.n < FEW_ROWS_SHARE * data.p
    most = MOST_PATH_ROWS if points >= LONG_PATH and not woodbury else MOST_ROWS
    if outline.tied_rows > most:
        return _too_many_rows(outline, most)
    if outline.tied_rows and data.p > MOST_COLUMNS and not admits_zero(model):
        return f"zero breaks a constraint, and X has over {MOST_COLUMNS} columns"
    return None


def _too_many_rows(outline: Outline, most: int) -> str:
    terms = " + ".join(repr(term.stated) for term in outline.tied)
    return f"{terms} has {outline.tied_rows:,} rows, and splitting is quicker beyond {most}"


def _because_of_free_columns(model: Model) -> str | None:
    data, count = model.data, len(model.outline.free_columns)
    if not count or _is_small_program(model):
        return None
    if count > MOST_FREE:
        return f"over {MOST_FREE} columns have no penalty"
    if 2 * count > data.p and data.cost.entries > SMALL:  # the proof would copy most of X
        return "most of the columns have no penalty"
    return None


def _is_small_program(model: Model) -> bool:
    data = model.data
    return data.loss.quadratic and data.p <= MOST_COLUMNS and model.splitting.g.bounded


def has_ridge_alone(outline: Outline) -> Array:
    """For each coefficient, whether a ridge acts on it, and nothing that would keep it zero."""
    l1, ridge = outline.entries.brief[:2, : outline.size]
    alone = (ridge > 0) & (l1 == 0)
    if outline.groups and alone.any():
        alone = np.resize(alone, outline.size)
        alone[outline.groups.penalised().members] = False
    return alone


def _because_of_a_ridge(model: Model) -> str | None:
    data = model.data
    if has_a_factor(data) or has_few_rows(data):
        return None
    if has_ridge_alone(model.outline).mean() * data.p > FEW_COLUMNS:
        return f"over {FEW_COLUMNS} columns have only a ridge, and X suits no factor"
    return None
