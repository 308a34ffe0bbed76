"""Says why the direct engine does not take a model. Only kinds of terms, shapes and costs decide.

Its proof needs an L1, group or ridge term on every coefficient. A small quadratic program is worth
solving without that, and then leaves its proof to the splitting engine.
"""

import numpy as np

from ..._hessians.choice import FEW_ROWS_SHARE
from ..._model import Dataset, Model, Outline
from ..sizes import FEW_COLUMNS

MOST_ROWS = 32  # of C: beyond, the pivots at degenerate rows make the loop the faster
MOST_PATH_ROWS = 500  # of C on a long path, where a point takes few pivots from the last
LONG_PATH = 10  # points, which repay the pivots to the first
MOST_COLUMNS = 800  # that must all be in the working set, because zero breaks a constraint
LARGEST_GROUP = 200  # its own Gram matrix then costs as much as a hundred sweeps
SMALL = 50_000  # entries of X, whose copy takes less time than a call for a Gram matrix
TALL = 4  # rows for each column, from which most columns end up in the model
CACHED_ENTRIES = 4e6  # of a copy that is still read from the last-level cache


def refusal(model: Model, points: int) -> str | None:
    """The reason in the user's words, for a path of that many points; None if there is none."""
    if reason := _because_of_the_data(model) or _because_of_the_terms(model.outline):
        return reason
    if model.data.loss.joint:
        return _because_of_a_joint_loss(model, points)
    if model.outline.groups:
        return _because_of_the_groups(model)
    return _because_of_the_rows(model, points) or _because_of_free_columns(model)


def is_tall(data: Dataset) -> bool:
    return data.cost.entries > SMALL and TALL * data.p <= data.n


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
    if not store.local:
        return "X is a memory map or on Dask"
    if not store.whole().design.compiled:
        return "X is not an array, a sparse matrix or a table"
    return None


def _because_of_the_terms(outline: Outline) -> str | None:
    for term in outline.others:
        if term.piece.center is not None:
            return f"{term.stated!r} has a centre, and acts through a matrix"
        kinds = "an L1 term, ridge or bound, nor disjoint groups that cover all the columns"
        return f"{term.stated!r} is neither {kinds}"
    if outline.grouped:
        if outline.groups is None or not outline.entries.only_l1:
            return f"{outline.grouped[0].stated!r} has another term than L1 beside it"
    elif not (outline.entrywise or outline.centered):
        return "no L1 term, ridge or box acts on the coefficients themselves"
    if outline.centered and not outline.has_one_center:
        return f"{outline.centered[-1].stated!r} has a centre, which only a lone L1 term may have"
    for function in [outline.entries, *(term.piece.function for term in outline.tied)]:
        if function.bounded and np.greater(*function.bounds()).any():
            return "the constraints contradict each other"
    return None


def _because_of_a_joint_loss(model: Model, points: int) -> str | None:
    data, outline = model.data, model.outline
    if data.loss.quadratic:
        return "y has several tasks"
    if outline.groups or outline.centered or not outline.entries.l1[: outline.size].all():
        return f"under the {data.loss.name} loss, it needs a plain L1 term on every coefficient"
    if outline.tied_rows > MOST_ROWS:
        return _too_many_rows(outline, MOST_ROWS)
    if not admits_zero(model):
        return f"under the {data.loss.name} loss, zero must meet the constraints"
    # Softmax's source works on one thread, which a single fit of a large X does not repay.
    if points == 1 and data.outputs > 1 and data.cost.entries > CACHED_ENTRIES:
        return f"one fit of over {CACHED_ENTRIES:,.0f} entries times classes is quicker on threads"
    return None


def _because_of_the_groups(model: Model) -> str | None:
    """Groups are only swept, which a factor beats on a tall or narrow X."""
    groups = model.outline.groups
    assert groups is not None
    if not groups.strengths.all():
        return "a group has no penalty"
    if np.diff(groups.starts).max() > LARGEST_GROUP:
        return f"a group has over {LARGEST_GROUP} columns"
    if model.data.p <= FEW_COLUMNS:
        return f"splitting is quicker for groups on up to {FEW_COLUMNS} columns"
    if is_tall(model.data):
        return f"splitting is quicker for groups on {TALL} or more rows for each column"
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
    data, outline = model.data, model.outline
    if outline.entries.brief[0].all():
        return None
    if data.loss.quadratic and model.splitting.g.bounded and data.p <= MOST_COLUMNS:
        return None  # a small quadratic program
    if len(outline.free_columns):
        return f"{data.column_name(int(outline.free_columns[0]))} has no L1 term or ridge"
    if data.p > FEW_COLUMNS and TALL * data.p > data.n:  # Woodbury's identity suits a dense fit
        return f"a column has only a ridge, and X is not tall and has over {FEW_COLUMNS} columns"
    return None
