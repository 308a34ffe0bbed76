"""A problem in the solver's form, and the maps from its iterates back to the user's variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._base.layout import Layout
from .._terms import Penalty, Piece, Space
from .coupling import Coupling, PaperForm
from .data_fit import DataFit
from .dataset import Dataset
from .joint import CoxDataset, CoxFit, OutputsDataset, OutputsFit
from .kinked_fit import KinkedFit
from .latent import LatentParts
from .outline import Outline, Term
from .splitting import Splitting, filled
from .state import State

JOINT_FITS: dict[type, type[DataFit]] = {CoxDataset: CoxFit, OutputsDataset: OutputsFit}


class Once:
    """Builds a splitting when it is first asked for. It holds no data, so a result may keep it."""

    def __init__(self, build: Callable[..., Splitting], *arguments: Any) -> None:
        self.build, self.arguments = build, arguments
        self.built: Splitting | None = None

    def __call__(self) -> Splitting:
        self.built = self.built or self.build(*self.arguments)
        return self.built


def _scaled(build: Callable[[], Splitting], factor: float) -> Splitting:
    return build().scaled(factor)


@dataclass(frozen=True)
class Model:
    data: Dataset
    layout: Layout
    penalty: Penalty  # as the user gave it, which `scaled` does not change
    pieces: list[Piece]  # one for each of its terms
    term_rows: list[slice]
    shape: tuple[int, ...] | None  # of the signal, in a problem from `denoise`
    build_splitting: Callable[[], Splitting]  # which only the splitting engine is sure to need
    latents: Sequence[LatentParts] = ()
    paper_form: PaperForm | None = None

    @cached_property
    def splitting(self) -> Splitting:
        return self.build_splitting()

    @cached_property
    def outline(self) -> Outline:
        """The kinds of its terms. It means nothing in the paper's form, where they act on x2."""
        terms = [*map(Term, self.penalty._terms(), self.pieces, self.term_rows)]
        return Outline(terms, self.space.size, self.layout.p)

    @property
    def unit(self) -> float:
        """The user's objective over the solver's."""
        return self.data.weight if self.shape else 1.0

    @property
    def coupling(self) -> Coupling | None:
        return self.paper_form.coupling if self.paper_form else None

    def data_fit(self, budget: Budget) -> DataFit:
        kind: Any = JOINT_FITS.get(type(self.data), DataFit if self.data.loss.smooth else KinkedFit)
        return kind(self.data, self.layout, budget)

    def scaled(self, factor: float) -> "Model":
        """The model with every strength multiplied by the factor."""
        if factor == 1:
            return self
        pieces = [piece.scaled(factor) for piece in self.pieces]
        build = Once(_scaled, self.build_splitting, factor)
        return replace(self, build_splitting=build, pieces=pieces)

    def resident(self) -> "Model":
        """The model with its rows in one block that stays open, where X is a memory map."""
        mapped = self.data.store.in_process and not self.data.store.local
        return replace(self, data=self.data.resident()) if mapped else self

    def shifted(self, b: Array) -> "Model":
        splitting = Splitting(self.splitting.A, b, self.splitting.g)
        return replace(self, build_splitting=lambda: splitting)

    @cached_property
    def curvature_scales(self) -> Array:
        """Each variable's usual curvature, which gives residuals and rho their units."""
        own = self.data.curvature_scale * self.data.mean_squares
        return filled(own) if self.is_entrywise else self.splitting.complete(own)

    @cached_property
    def is_entrywise(self) -> bool:
        """Whether it has terms, and each is a function of single coefficients, with no centre."""
        return not self.paper_form and bool(self.pieces) and all(p.entrywise for p in self.pieces)

    def primal_point(self, state: State) -> Array:
        """The point to return from these iterates: exact zeros and ties, and latent parts that add
        up."""
        x = self.splitting.recover_primal(state.x1, state.x2)
        if not self.layout.n_auxiliary:
            self.splitting.fuse(x, state.x2, self.curvature_scales)
        elif self.latents and not self.paper_form:
            coef = self.layout.coef(x)
            for latent in self.latents:
                latent.clear_unused(x, coef)
            self.splitting.clip(x)
            for latent in self.latents:
                latent.make_up(x, coef)
        return x

    @property
    def space(self) -> Space:
        return Space(self.shape or (self.data.columns,), self.data.outputs)

    def labels(self) -> dict[str, Any]:
        """What every result repeats of its problem."""
        store = self.data.store
        schema = store.schema and store.schema.text
        loss = {"loss": self.data.loss.name, "_parameters": self.data.loss.saved_parameters}
        rows = {"_had_offset": store.has_offset, "_rows": self.data.rows.fingerprint}
        return loss | rows | {"classes": store.classes, "_schema": schema, "_is_refit": None}

    def from_user(self, coef: Array, intercept: Any, auxiliary: Array | float = 0.0) -> Array:
        return self.layout.pack(*self.data.from_user(coef, intercept), auxiliary)

    def user_iterates(
        self, state: State, solution: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """x1 without the intercept, and x2 and the multiplier of the user's own constraint.

        Given the certified point, x2 is the one that meets that constraint together with it.
        """
        form = self.paper_form
        if form is None:
            return state.x1[: self.space.size].copy(), state.x2.copy(), state.multiplier.copy()
        x = state.x1 if solution is None else solution
        x2 = form.argument(x)
        if not any(
            piece.latent for piece in self.pieces
        ):  # x2 takes its exact zeros and bounds from the penalty's own rows
            on_v = form.penalty_splitting(self.splitting)
            z = state.x2[: on_v.m]
            x2 = on_v.recover_primal(x2, z) if solution is None else on_v.snap(x2, z)
        return self.layout.coef(x).copy(), x2, form.multiplier(state.multiplier)


def term_variables(
    pieces: list[Piece], term_rows: list[slice], state: State
) -> tuple[list[Array], list[Array]]:
    """Each term's split variable and multiplier."""
    splits = [state.x2[rows].copy() for rows in term_rows]
    multipliers = [state.multiplier[rows].copy() for rows in term_rows]
    merged = {k: piece.function for k, piece in enumerate(pieces) if piece.entrywise}
    if len(merged) > 1:
        # Start from each term's least subgradient, then hand out the rest of the shared one.
        first = min(merged)
        z = splits[first]
        least = {k: g.subgradient(z, np.zeros(len(z))) for k, g in merged.items()}
        rest = -multipliers[first] - sum(least.values())
        for k, g in merged.items():
            share = g.subgradient(z, least[k] + rest)
            rest -= share - least[k]
            multipliers[k] = -share
    return splits, multipliers
