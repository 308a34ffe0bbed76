"""Whether the compiled driver takes a model, and in which form. Shapes and costs alone decide."""

import copy
from math import inf, isqrt

import numpy as np

from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._direct import (
    ActiveSet,
    CallbackFit,
    Cheapest,
    ColumnFit,
    Fit,
    GramFit,
    GroupJudge,
    GroupScreen,
    GroupSweeps,
    Judge,
    Minimizer,
    PenaltyTable,
    RowFit,
    Screen,
    Sweeps,
)

from .._base.limits import memory
from .._design.dense import ENTRY_COST
from .._hessians.choice import FEW_ROWS_SHARE, MOST_FEW_ROWS
from .._hessians.dense import QUICK_SIZE
from .._methods import Settings
from .._methods.working_set import FEW_COLUMNS, MOST_VIOLATE, first_set_size, is_nearly_square
from .._model import DataFit, Dataset, Model, SharedGram
from .grams import ExactGram, SampledGrams
from .sources import SOURCES
from .structure import Structure

Form = tuple[Minimizer, Judge, Screen]

MOST_ROWS = 32  # of C: beyond, the pivots at degenerate rows make the loop the faster
MOST_PATH_ROWS = 500  # the same on a path, where a point takes few pivots from the last
LONG_PATH = 10  # points, which repay the pivots to the first
MOST_COLUMNS = 800  # that must all be in the working set, because zero breaks a constraint
ALL_AT_ONCE = 30  # columns, which are not worth choosing among

FEW_JOINT = 60  # the same under a joint loss, where each new column costs a copy of them all
SMALL = 50_000  # entries of X, whose copy takes less time than a call for a Gram matrix
TALL = 4  # rows for each column, from which most columns end up in the model
GRAM_PASSES = 12  # what a sampled Gram matrix of all the columns may cost, in passes
PASSES_PER_POINT = 2  # that an exact one spares a path under the squared loss
PATH_SAMPLE = 3  # times the usual rows: on a path, a Hessian serves many rounds

SMALLEST_PART = 2e6  # multiply-adds, from which handing a part to a thread pays
PARTS_PER_BLOCK = 4  # so that a slow thread holds up little
ENTRIES_PER_SUM = 100  # of a part, for each of its sums

CACHED_ENTRIES = 4e6  # of a copy that is still read from the last-level cache
ENTRY_MEMORY = 100  # bytes for each copied entry, which then take about a sixth of the memory
GRAM_MEMORY = 200  # the same, for each entry of the Gram matrix and its factor


def compiled_structure(model: Model, points: int) -> Structure | None:
    """The compiled proof needs an L1, group or ridge term on every coefficient, or a finite box.

    A small quadratic program is worth solving in any case, and then leaves its proof to Python.
    """
    data, p = model.data, model.layout.p
    if model.signal or model.shape or not data.loss.smooth:
        return None
    if not (data.store.local and data.store.origin is None and data.store.whole().design.compiled):
        return None
    structure = Structure.of(model)
    if structure is None:
        return None
    if data.loss.joint:
        # Softmax's source works on one thread, which a single fit of a large X does not repay.
        pays = points > 1 or data.outputs == 1 or data.cost.entries <= CACHED_ENTRIES
        return structure if pays and _suits_a_source(model, structure) else None
    if structure.groups:  # they are only swept, which a factor beats on a tall or narrow X
        return None if _is_tall(data) or p <= FEW_COLUMNS else structure
    l1, ridge, lower, upper, _ = structure.entries
    if (lower > upper).any() or structure.tied > _most_rows(data, points):
        return None
    few = p <= FEW_COLUMNS or TALL * p <= data.n  # else Woodbury's identity suits a dense fit
    if not model.layout.coef(l1 + ridge if few else l1).all():
        return structure if _is_small_program(model) else None
    return structure if not structure.tied or p <= MOST_COLUMNS or _admits_zero(model) else None


def _suits_a_source(model: Model, structure: Structure) -> bool:
    l1, _, lower, upper, centers = structure.entries
    if model.data.loss.quadratic or structure.groups or structure.tied > MOST_ROWS or centers.any():
        return False
    return bool(l1[: model.space.size].all() and (lower <= upper).all() and _admits_zero(model))


def _is_small_program(model: Model) -> bool:
    return model.data.loss.quadratic and model.splitting.g.bounded and model.data.p <= MOST_COLUMNS


def _most_rows(data: Dataset, points: int) -> int:
    woodbury = data.p > FEW_COLUMNS and data.n < FEW_ROWS_SHARE * data.p
    return MOST_PATH_ROWS if points >= LONG_PATH and not woodbury else MOST_ROWS


def _is_tall(data: Dataset) -> bool:
    return data.cost.entries > SMALL and TALL * data.p <= data.n


def _admits_zero(model: Model) -> bool:
    """If zero meets the constraints, any working set can."""
    return not model.splitting.g.project(np.zeros(model.splitting.m)).any()


def choose_form(
    model: Model,
    f: DataFit,
    x: Array,
    structure: Structure,
    table: PenaltyTable,
    settings: Settings,
    points: int,
    shared: SharedGram | None,
) -> Form:
    data, budget, cost = model.data, f.budget, model.data.cost
    meter = Meter(budget, cost.of_pass / ENTRY_COST)
    parts = _parts(data)
    rows = data, data.store.whole(), meter, parts, budget.threads if parts > 1 else 1
    share = memory() / budget.limits.solves
    largest = min(QUICK_SIZE, isqrt(int(share / GRAM_MEMORY)))
    tied = structure.tied
    everything = _needs_all_columns(model, structure)
    first_size = data.p if everything else min(first_set_size(data), data.p - 1)

    crowd = _crowd(data) if points == 1 else inf

    def entrywise(fit: Fit, minimizer: Minimizer, first_size: int) -> Form:
        return minimizer, Judge(fit, table, settings.tol), Screen(fit, table, first_size, crowd)

    def sampled_grams() -> SampledGrams:
        return SampledGrams(f, settings.seed, PATH_SAMPLE if points > 1 else 1)

    if data.loss.joint:
        source = SOURCES[type(f)](f, x, share / ENTRY_MEMORY, sampled_grams())
        joint = CallbackFit(_without_intercepts(model), meter, source)
        first_size = data.p if data.p <= FEW_JOINT else min(first_set_size(data), data.p - 1)
        screen = Screen(joint, table, first_size, inf)
        return ActiveSet(joint, table, largest), Judge(joint, table, settings.tol), screen

    def exactly() -> Form:
        exact = GramFit(*rows, ExactGram(f, shared), settings.tol)
        return entrywise(exact, ActiveSet(exact, table, largest), data.p)

    if _is_tall(data) and model.splitting.m < largest:
        exact_cost = cost.n * cost.gram_row(data.p, data.p)
        if data.loss.quadratic and exact_cost < PASSES_PER_POINT * points * cost.of_pass:
            return exactly()
        grams = sampled_grams()
        if grams.cost < GRAM_PASSES * cost.of_pass:
            first_size = data.p if data.p <= FEW_COLUMNS else first_size
            tall = RowFit(*rows, grams)
            return entrywise(tall, ActiveSet(tall, table, largest), first_size)
    if data.loss.quadratic and everything and data.p > ALL_AT_ONCE:
        return exactly()

    fit = ColumnFit(*rows, min(share / ENTRY_MEMORY, _before_woodbury(data, table)))
    if structure.groups:
        return (
            GroupSweeps(fit, table),
            GroupJudge(fit, table, settings.tol),
            GroupScreen(fit, table, first_size, crowd),
        )
    by_gram = ActiveSet(fit, table, largest)
    return entrywise(
        fit, by_gram if tied else Cheapest(fit, Sweeps(fit, table), by_gram), first_size
    )


def _without_intercepts(model: Model) -> Dataset:
    """As if their columns were constant."""
    data = copy.copy(model.data)
    kept = np.arange(data.layout.size) < model.space.size
    data.mean_squares, data.term_sizes = data.mean_squares * kept, data.term_sizes * kept
    return data


def _needs_all_columns(model: Model, structure: Structure) -> bool:
    """In the working set, from the start."""
    if model.data.p <= ALL_AT_ONCE or (structure.tied and not _admits_zero(model)):
        return True
    l1, ridge, *_ = structure.entries
    return not (structure.groups or model.layout.coef(l1 + ridge).all())


def _crowd(data: Dataset) -> float:
    """The violators which show that most of a large X will enter. Passes over it where it lies are
    then quicker than a copy."""
    large = data.cost.entries > CACHED_ENTRIES and is_nearly_square(data)
    return MOST_VIOLATE * data.p if large else inf


def _before_woodbury(data: Dataset, table: PenaltyTable) -> float:
    """The entries of a working set that a ridge has made too wide for sweeps and pivots."""
    if not table.has_ridge or data.n > MOST_FEW_ROWS:
        return inf
    return data.n * (FEW_COLUMNS + 1 + data.n / FEW_ROWS_SHARE)


def _parts(data: Dataset) -> int:
    """Of a pass. Each keeps its own sums, which must stay small beside X."""
    cost, blocks = data.cost, len(data.store.blocks)
    most = max(blocks, min(PARTS_PER_BLOCK * blocks, cost.entries // (ENTRIES_PER_SUM * cost.p)))
    return max(1, min(int(cost.of_pass / SMALLEST_PART), most))
