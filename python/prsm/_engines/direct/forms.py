"""Picks the direct engine's form of the loss, minimiser, judge and working set, by their costs."""

import copy
from math import inf, isqrt

import numpy as np

from prsmcore._checks import Array
from prsmcore._direct import (
    ActiveSet,
    CallbackFit,
    Cheapest,
    ColumnFit,
    Fit,
    GramFit,
    Judge,
    Minimizer,
    PenaltyTable,
    RankedSteps,
    RowFit,
    RowSpace,
    Screen,
    Sweeps,
    TaskSweeps,
)
from prsmcore._machine import cores

from ..._base.limits import memory
from ..._hessians.dense import QUICK_SIZE
from ..._model import DataFit, Dataset, Model
from ..base import Job
from ..epochs import patience_with_sweeps
from ..sizes import FEW_COLUMNS, MOST_VIOLATE, first_set_size, is_nearly_square
from .free import NONE
from .gates import (
    CACHED_ENTRIES,
    MOST_FREE,
    admits_zero,
    has_few_rows,
    has_ridge_alone,
    is_tall,
)
from .grams import ExactGram, SampledGrams
from .sources import source_for

Form = tuple[Minimizer, Judge, Screen]

ALL_AT_ONCE = 30  # columns, which are not worth choosing among

TINY_GRAM = 1e6  # multiply-adds, which take less time than setting up the sweeps
FEW_JOINT = 60  # columns of a joint loss, for which each new one costs a copy of them all
GRAM_PASSES = 12  # what a sampled Gram matrix of all the columns may cost, in passes
PASSES_PER_POINT = 2  # that an exact one spares a path under the squared loss
MOST_GROUPED = 1000  # variables of a factor, which the groups' curvature outdates at every step

SMALLEST_PART = 2e6  # multiply-adds, from which handing a part to a thread pays
PARTS_PER_BLOCK = 4  # so that a slow thread holds up little
ENTRIES_PER_SUM = 100  # of a part, for each of its sums

ENTRY_MEMORY = 100  # bytes for each copied entry, which then take about a sixth of the memory
GRAM_MEMORY = 200  # bytes for each entry of the Gram matrix and its factor


def choose_form(
    job: Job, model: Model, f: DataFit, x: Array, table: PenaltyTable, least: float
) -> Form:
    """`least` is the last of the strengths."""
    settings, points, budget = job.settings, job.points, job.budget
    data, cost = model.data, model.data.cost
    parts = _parts(data)
    rows = data, data.store.whole(), budget, parts, budget.threads if parts > 1 else 1
    share = memory() / budget.limits.solves
    largest = min(QUICK_SIZE, isqrt(int(share / GRAM_MEMORY)))
    alone = min(largest, MOST_GROUPED) if model.outline.groups else largest  # with no sweeps beside
    everything = _needs_all_columns(model)
    first_size = data.p if everything else min(first_set_size(data), data.p - 1)

    crowd = _crowd(data) if points == 1 and not data.loss.joint else inf
    kept = _kept_columns(model)
    on_gram = RankedSteps if model.outline.sorted_norm else ActiveSet

    def form(fit: Fit, minimizer: Minimizer, first_size: int) -> Form:
        screen = Screen(fit, table, first_size, crowd, NONE if kept is None else kept)
        return minimizer, Judge(fit, table, settings.tol), screen

    if data.loss.joint:
        source = source_for(f, x, share / ENTRY_MEMORY, SampledGrams(f, settings.seed))
        joint = CallbackFit(_without_intercepts(model), budget, source)
        # Tasks that are read in place pay for all the columns in any case.
        few = data.p <= FEW_JOINT or (not source.copies and data.columns <= FEW_COLUMNS)
        first_size = data.p if few else min(first_set_size(data), data.p - 1)
        if data.loss.quadratic:
            return form(joint, TaskSweeps(joint, table, data.outputs), first_size)
        return form(joint, on_gram(joint, table, alone), first_size)

    def exactly() -> Form:
        exact = GramFit(*rows, ExactGram(f, job.shared), settings.tol)
        return form(exact, on_gram(exact, table, largest), data.p)

    if is_tall(data):
        all_fit = data.p + model.outline.tied_rows < largest
        exact_cost = cost.n * cost.gram_row(data.p, data.p) if data.loss.quadratic else inf
        if all_fit and exact_cost < PASSES_PER_POINT * points * cost.of_pass:
            return exactly()
        grams = SampledGrams(f, settings.seed)
        # A copy of dense columns repays itself only if their Gram matrix serves a whole path.
        sampling_pays = not (cost.is_sparse or (data.loss.quadratic and points > 1))
        sampling_pays |= all_fit and grams.cost < GRAM_PASSES * cost.of_pass
        if sampling_pays:
            first_size = data.p if data.p <= FEW_COLUMNS else first_size
            tall = RowFit(*rows, grams)
            return form(tall, on_gram(tall, table, alone), first_size)
    wide_ridge = table.has_ridge and has_few_rows(data) and data.p > data.n
    if data.loss.quadratic and everything and data.p > ALL_AT_ONCE and not wide_ridge:
        return exactly()

    patience = patience_with_sweeps(model, least, points) * cost.pass_work
    fit = ColumnFit(*rows, share / ENTRY_MEMORY if patience else 0)
    by_gram = on_gram(fit, table, largest)
    tiny = data.n * data.p**2 < TINY_GRAM and data.p <= min(data.n, ALL_AT_ONCE)
    if tiny or kept is None or model.outline.sorted_norm:
        return form(fit, by_gram, first_size)
    plain = not (model.outline.tied_rows or model.outline.groups)
    by_rows = RowSpace(fit, table) if wide_ridge and plain else None
    cheapest = Cheapest(fit, Sweeps(fit, table, len(kept)), by_gram, by_rows, patience)
    return form(fit, cheapest, first_size)


def _kept_columns(model: Model) -> Array | None:
    """The free columns and those that the rows of C touch, unless they are too many to stay in
    every working set."""
    outline = model.outline
    kept = outline.free_columns
    if outline.tied:
        kept = np.unique(np.concatenate([kept, *(t.piece.operator.indices for t in outline.tied)]))
    return kept.astype(np.intp) if len(kept) <= MOST_FREE else None


def _without_intercepts(model: Model) -> Dataset:
    """A copy of the data in which the intercepts' columns count as constant."""
    data = copy.copy(model.data)
    kept = np.arange(data.layout.size) < model.space.size
    data.mean_squares, data.term_sizes = data.mean_squares * kept, data.term_sizes * kept
    return data


def _needs_all_columns(model: Model) -> bool:
    """Whether every column must be in the working set from the start."""
    if model.data.p <= ALL_AT_ONCE or (model.outline.tied_rows and not admits_zero(model)):
        return True
    mostly_a_ridge = has_ridge_alone(model.outline).mean() > 1 / 2
    return mostly_a_ridge or len(model.outline.free_columns) > MOST_FREE


def _crowd(data: Dataset) -> float:
    """The violators which show that most of a large X will enter. Passes over it where it lies are
    then quicker than a copy."""
    may_fill = is_nearly_square(data) or (data.n > data.p and not data.cost.is_sparse)
    return MOST_VIOLATE * data.p if may_fill and data.cost.entries > CACHED_ENTRIES else inf


def _parts(data: Dataset) -> int:
    """The number of parts in a pass. Each keeps its own sums, which must stay small beside X."""
    cost, workers = data.cost, max(len(data.store.blocks), cores())
    most = max(workers, min(PARTS_PER_BLOCK * workers, cost.entries // (ENTRIES_PER_SUM * cost.p)))
    return max(1, min(int(cost.of_pass / SMALLEST_PART), most))
