"""Chooses the Hessian's form from the shape alone. Costs count multiply-adds inside BLAS.

A policy lists the forms that its user can work with, and takes the first that suits the shape.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

import numpy as np

from prsmcore._checks import Array

from .._base.limits import memory
from .._design import Columns
from .._model import Splitting
from . import dense, per_output
from .base import Hessian, HessianSpec, Sample
from .dense import DenseHessian
from .diagonal import DiagonalHessian
from .factors import factorable
from .implicit import CopiedProducts, FullProducts, ImplicitHessian
from .orthogonal import OrthogonalHessian, affords_qr
from .secant import SecantHessian
from .sparse import SparseHessian

ALWAYS_DENSE = 200  # up to this many variables, a dense factor always wins
PER_OUTPUT_SIZE = 3500  # variables, from which a factor for each output beats one of them all
LARGEST_PRECONDITIONER = 2000  # variables; it is solved with at every mini-batch

FACTOR_COST = 4  # times size^3: a dozen Cholesky factors, as rho adapts
PRODUCT_OVERHEAD = 3e6  # the Python around one product of conjugate gradients
ROUND_OVERHEAD = 1e7  # the Python around one round
SEPARABLE_PRODUCTS = 15  # that conjugate gradients take in a round
COUPLED_PRODUCTS = 80  # that they take where the rows of A tie variables together
PROBE_PRODUCTS = 1000  # several times what probes take on well-conditioned columns
MOST_SECANT_PASSES = 100  # before a model that learns too slowly is given up
PROOF_ACCURACY = 1e-8  # of a solve that repairs a dual point: two of them reach rounding

ROWS_PER_VARIABLE = 10  # in a sample, for eigenvalues within about a factor of two
LARGEST_SAMPLE = 1 / 2  # of the rows; drawing more saves nothing
SAMPLE_GROWTH = 3  # after a sample has served badly
SINGLE_SAMPLE_LIMIT = 8  # a sample that has grown twice may be failing on float32's rounding

FEW_ROWS_SHARE = 1 / 3  # of the variables, for Woodbury's identity to beat iterative solves
MOST_FEW_ROWS = 500  # each new rho costs rows^2 products with a column
FEW_ROWS_FACTOR_SHARE = 2 / 3  # of the variables, for that identity to beat a dense factor
FEW_ROWS_FILL = 4  # how much larger than X their dense copy may be
FEW_ROWS_FREE_ENTRIES = 5e6  # a copy that is small in any case: 40 MB
FEW_ROWS_MEMORY = 100  # bytes of memory for each entry, as solves copy it several times
SHORT_ROW = 8  # entries on average, up to which X'X may be sparse
SQUARISH = 20  # beyond this ratio of the sides, X'X is full or of low rank

Form = Callable[["HessianPolicy", HessianSpec, Splitting], Hessian | None]


@dataclass
class HessianPolicy:
    """The forms to try, and what a run has learnt about the accuracy that it needs."""

    forms: tuple[Form, ...]
    draw: Callable[[], float] | None = None  # a number in [0, 1), to sample rows by
    sample_multiple: float = inf  # of the usual number of rows; infinite for all of them
    prefers_factor: bool = False
    stable: bool = False  # the columns may be too collinear for their Gram matrix
    accuracy: float | None = None  # of iterative solves; None leaves it to the PRSM loop
    _copied: Array = field(default_factory=lambda: np.empty(0))
    _copies: list[Columns] = field(default_factory=list)

    @classmethod
    def for_newton(cls, draw: Callable[[], float]) -> "HessianPolicy":
        """The cheapest adequate Hessian, until it proves inadequate."""
        special = _orthogonal, _very_few_rows, _short_rows, _per_output
        return cls((*special, _dense_if_cheap, _secant, _implicit), draw, 1.0)

    @classmethod
    def for_proof(cls, stable: bool = False) -> "HessianPolicy":
        """An exact Hessian, with accurate solves."""
        forms = _orthogonal, _very_few_rows, _short_rows, _dense_if_cheap, _implicit
        return cls(forms, prefers_factor=True, stable=stable, accuracy=PROOF_ACCURACY)

    @classmethod
    def for_exact_steps(cls) -> "HessianPolicy":
        """An exact Hessian with a factor, or a MemoryError."""
        return cls((_few_rows, _short_rows, _dense))

    @classmethod
    def for_mini_batches(cls, draw: Callable[[], float]) -> "HessianPolicy":
        """A rough Hessian whose solves are compiled."""
        return cls((_dense_if_small, _diagonal), draw, 1.0)

    def build(self, spec: HessianSpec, splitting: Splitting) -> Hessian:
        spec.f.budget.check()
        return next(filter(None, (form(self, spec, splitting) for form in self.forms)))

    def for_probes(self, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
        """A form whose solves cost less than a dense factor, if there is one."""
        hessian = _very_few_rows(self, spec, splitting) or _short_rows(self, spec, splitting)
        iterates = spec.data.store.local and self.break_even_products(spec) > PROBE_PRODUCTS
        if hessian is None and (iterates or not dense.fits(spec)):
            return _implicit(self, spec, splitting)
        return hessian

    def dense(self, spec: HessianSpec) -> DenseHessian:
        fraction, cost = self.sample_cost(spec)
        phase = self.draw() if self.draw and fraction < 1 else 0.0
        saves_time = fraction < 1 or cost > ROUND_OVERHEAD
        single = saves_time and self.sample_multiple < SINGLE_SAMPLE_LIMIT
        return DenseHessian(spec, Sample(fraction, phase, single))

    def ask_for_more(self, hessian: Hessian) -> None:
        """Takes more rows, or else more digits, after an inexact Hessian has served badly."""
        self.sample_multiple = SAMPLE_GROWTH * self.sample_multiple if hessian.sampled else inf

    def sample_cost(self, spec: HessianSpec) -> tuple[float, float]:
        """The fraction of the rows to draw for a dense Hessian, and what that costs."""
        cost = spec.data.cost
        row_cost, variables = spec.f.gram_price(spec.columns, spec.size)
        free_rows = max(cost.of_pass, ROUND_OVERHEAD) / row_cost  # a round costs that anyway
        rows = self.sample_multiple * max(ROWS_PER_VARIABLE * variables, free_rows)
        fraction = rows / cost.n if rows < LARGEST_SAMPLE * cost.n else 1.0
        return fraction, fraction * cost.n * row_cost

    def break_even_products(self, spec: HessianSpec) -> float:
        """How many products with the Hessian cost as much as forming and factoring it."""
        cost = spec.data.cost
        _, gram_cost = self.sample_cost(spec)
        factor_cost = gram_cost + FACTOR_COST * spec.size**3
        entries = cost.n * cost.row_entries(len(spec.columns))
        product_cost = entries * cost.per_entry + PRODUCT_OVERHEAD
        return factor_cost / product_cost

    def copies(self, spec: HessianSpec) -> list[Columns]:
        """Copies of the spec's columns, kept for as long as they stay the same."""
        if not np.array_equal(self._copied, spec.columns):
            self._copies = []  # frees the last copy first
            self._copies = spec.f.take_columns(spec.columns, single=self.accuracy is None)
            self._copied = spec.columns
        return self._copies


def _dense(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian:
    return policy.dense(spec)


def _dense_if_small(
    policy: HessianPolicy, spec: HessianSpec, splitting: Splitting
) -> Hessian | None:
    return _dense(policy, spec, splitting) if spec.size <= LARGEST_PRECONDITIONER else None


def _dense_if_cheap(
    policy: HessianPolicy, spec: HessianSpec, splitting: Splitting
) -> Hessian | None:
    if spec.size <= ALWAYS_DENSE:
        return _dense(policy, spec, splitting)
    products = SEPARABLE_PRODUCTS if splitting.separable else COUPLED_PRODUCTS
    products *= spec.data.outputs  # each has directions of its own
    remote = not spec.data.store.local  # each product would read all of X, from afar
    wanted = policy.prefers_factor or remote or policy.break_even_products(spec) < products
    return _dense(policy, spec, splitting) if wanted and dense.fits(spec) else None


def _per_output(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
    size = per_output.block_size(spec, splitting) if spec.size > PER_OUTPUT_SIZE else None
    if not size or not policy.draw:
        return None
    fraction = min(ROWS_PER_VARIABLE * size / spec.data.n, 1)
    return per_output.PerOutputHessian(spec, fraction, policy.draw())


def _orthogonal(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
    return OrthogonalHessian(spec) if policy.stable and affords_qr(spec) else None


def _very_few_rows(
    policy: HessianPolicy, spec: HessianSpec, splitting: Splitting
) -> Hessian | None:
    very_few = spec.data.n <= min(FEW_ROWS_SHARE * spec.size, MOST_FEW_ROWS)
    return _few_rows(policy, spec, splitting) if very_few else None


def _few_rows(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
    cost = spec.data.cost
    if not _worth_structure(spec) or cost.n > FEW_ROWS_FACTOR_SHARE * spec.size:
        return None
    room = min(max(FEW_ROWS_FREE_ENTRIES, FEW_ROWS_FILL * cost.entries), memory() / FEW_ROWS_MEMORY)
    if cost.n * spec.size > room or not factorable(splitting, None):
        return None
    return SparseHessian.of_few_rows(spec)


def _short_rows(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
    cost = spec.data.cost
    if not _worth_structure(spec) or cost.entries > SHORT_ROW * cost.n:
        return None
    if not spec.size / SQUARISH <= cost.n <= SQUARISH * cost.p:
        return None
    hessian = SparseHessian.of_short_rows(spec)
    return hessian if factorable(splitting, hessian.M) else None


def _worth_structure(spec: HessianSpec) -> bool:
    return spec.size > ALWAYS_DENSE and spec.data.copies_columns


def _worth_copying(spec: HessianSpec) -> bool:
    return spec.data.copies_columns and spec.size < spec.data.p


def _secant(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian | None:
    if (
        policy.prefers_factor
        or _worth_copying(spec)
        or not splitting.separable
        or spec.data.loss.joint
    ):
        return None
    data = spec.data
    mean_squares = data.mean_squares[spec.layout.fitted(spec.variables)]
    diagonal = splitting.complete(mean_squares) * data.curvature_scale
    return SecantHessian(
        spec.f.budget, diagonal, min(policy.break_even_products(spec), MOST_SECANT_PASSES)
    )


def _implicit(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian:
    break_even = policy.break_even_products(spec) if dense.fits(spec) else inf
    if _worth_copying(spec):
        return ImplicitHessian(
            CopiedProducts(spec, policy.copies(spec)), policy.accuracy, break_even
        )
    return ImplicitHessian(FullProducts(spec), policy.accuracy, break_even)


def _diagonal(policy: HessianPolicy, spec: HessianSpec, splitting: Splitting) -> Hessian:
    return DiagonalHessian(spec)
