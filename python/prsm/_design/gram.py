"""Which weighted Gram matrix to form, and from which rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prsmcore import _rows
from prsmcore._checks import Array


def carry_on() -> None:
    """The check of a block in another process, which the solve's clock does not reach."""


@dataclass(frozen=True)
class GramRequest:
    """Asks for Z'Z, with Z = [((X - center) * scale)[:, columns], 1] scaled to suit float32."""

    columns: Array
    center: Array
    scale: Array
    fraction: float = 1.0  # of the rows to draw
    phase: float = 0.0  # in [0, 1): decides which rows those are
    single: bool = False  # whether products may be taken in float32
    parts: int = 1  # that one block may be cut into
    threads: int = 1  # for those
    centers_first: bool = False  # whether even sparse rows are centred before they are multiplied
    check: Callable[[], None] = carry_on  # may raise, to cut long work short


def draw_rows(weights: Array, norms: Array, request: GramRequest) -> tuple[Array, Array]:
    """Rows drawn by weight and leverage, and the weights that make their Gram matrix unbiased.

    The scaled norms stand in for leverage: they are large on the few rows of a rare column.
    """
    sizes = norms + 1
    sizes *= weights
    spacing = sizes.sum() / (request.fraction * len(weights) + 1) or 1.0
    np.minimum(sizes, spacing, out=sizes)
    rows, _ = _rows.systematic_sample(sizes, spacing, request.phase)
    return rows, weights[rows] * spacing / sizes[rows]
