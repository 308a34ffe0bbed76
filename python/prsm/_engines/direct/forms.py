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

from ..._base.limits import memory
from ..._hessians.choice import FEW_ROWS_SHARE, MOST_FEW_ROWS
from ..._hessians.dense import QUICK_SIZE
from ..._model import DataFit, Dataset, Model
from ..base import Job
from ..sizes import FEW_COLUMNS, MOST_VIOLATE, first_set_size, is_nearly_square
from .gates import CACHED_ENTRIES, admits_zero, is_tall
from .grams import ExactGram, SampledGrams
from .sources import SOURCES

Form = tuple[Minimizer, Judge, Screen]

ALL_AT_ONCE = 30  # columns, which are not worth choosing among

FEW_JOINT = 60  # columns of a joint loss, for which each new one costs a copy of them all
GRAM_PASSES = 12  # what a sampled Gram matrix of all the columns may cost, in passes
PASSES_PER_POINT = 2  # that an exact one spares a path under the squared loss

SMALLEST_PART = 2e6  # multiply-adds, from which handing a part to a thread pays
PARTS_PER_BLOCK = 4  # so that a slow thread holds up little
ENTRIES_PER_SUM = 100  # of a part, for each of its sums

ENTRY_MEMORY = 100  # bytes for each copied entry, which then take about a sixth of the memory
GRAM_MEMORY = 200  # bytes for each entry of the Gram matrix and its factor


def choose_form(job: Job, f: DataFit, x: Array, table: PenaltyTable) -> Form:
    model, settings, points, budget = job.model, job.settings, job.points, job.budget
    data, cost = model.data, model.data.cost
    parts = _parts(data)
    rows = data, data.store.whole(), budget, parts, budget.threads if parts > 1 else 1
    share = memory() / budget.limits.solves
    largest = min(QUICK_SIZE, isqrt(int(share / GRAM_MEMORY)))
    everything = _needs_all_columns(model)
    first_size = data.p if everything else min(first_set_size(data), data.p - 1)

    crowd = _crowd(data) if points == 1 else inf

    def entrywise(fit: Fit, minimizer: Minimizer, first_size: int) -> Form:
        return minimizer, Judge(fit, table, settings.tol), Screen(fit, table, first_size, crowd)

    if data.loss.joint:
        source = SOURCES[type(f)](f, x, share / ENTRY_MEMORY, SampledGrams(f, settings.seed))
        joint = CallbackFit(_without_intercepts(model), budget, source)
        first_size = data.p if data.p <= FEW_JOINT else min(first_set_size(data), data.p - 1)
        screen = Screen(joint, table, first_size, inf)
        return ActiveSet(joint, table, largest), Judge(joint, table, settings.tol), screen

    def exactly() -> Form:
        exact = GramFit(*rows, ExactGram(f, job.shared), settings.tol)
        return entrywise(exact, ActiveSet(exact, table, largest), data.p)

    if is_tall(data) and model.splitting.m < largest:
        exact_cost = cost.n * cost.gram_row(data.p, data.p)
        if data.loss.quadratic and exact_cost < PASSES_PER_POINT * points * cost.of_pass:
            return exactly()
        grams = SampledGrams(f, settings.seed)
        if grams.cost < GRAM_PASSES * cost.of_pass:
            first_size = data.p if data.p <= FEW_COLUMNS else first_size
            tall = RowFit(*rows, grams)
            return entrywise(tall, ActiveSet(tall, table, largest), first_size)
    if data.loss.quadratic and everything and data.p > ALL_AT_ONCE:
        return exactly()

    fit = ColumnFit(*rows, min(share / ENTRY_MEMORY, _before_woodbury(data, table)))
    if model.outline.groups:
        return (
            GroupSweeps(fit, table),
            GroupJudge(fit, table, settings.tol),
            GroupScreen(fit, table, first_size, crowd),
        )
    by_gram = ActiveSet(fit, table, largest)
    if model.outline.tied_rows:
        return entrywise(fit, by_gram, first_size)
    return entrywise(fit, Cheapest(fit, Sweeps(fit, table), by_gram), first_size)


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
    return not model.outline.entries.brief[0].all() and len(model.outline.free_columns) > 0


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
    """The number of parts in a pass. Each keeps its own sums, which must stay small beside X."""
    cost, blocks = data.cost, len(data.store.blocks)
    most = max(blocks, min(PARTS_PER_BLOCK * blocks, cost.entries // (ENTRIES_PER_SUM * cost.p)))
    return max(1, min(int(cost.of_pass / SMALLEST_PART), most))
