"""The checked options of a solve, and the conditions under which it runs."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from prsmcore._threads import serial_blas

from .._base.budget import Limits
from .._engines.settings import Settings
from .._model import Model, SharedGram
from .observers import Progress

# Below these, BLAS starts no threads and need not be held.
UNTHREADED_ENTRIES = 8000  # of a matrix that meets a vector
UNTHREADED_PRODUCTS = 1e5  # multiply-adds of two matrices


@contextmanager
def solving(model: Model | None = None) -> Iterator[None]:
    """Holds BLAS to one thread, unless the model is tiny, and silences overflow: a trial step may
    overflow, which the tests that follow it catch."""
    tiny = model is not None and _is_tiny(model)
    with nullcontext() if tiny else serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        yield


def _is_tiny(model: Model) -> bool:
    size = model.layout.size

    def is_unthreaded(rows: int) -> bool:
        return rows * size < UNTHREADED_ENTRIES and rows * size * size < UNTHREADED_PRODUCTS

    return is_unthreaded(max(model.data.n, size)) and (
        model.is_entrywise or is_unthreaded(model.splitting.m)
    )


@dataclass(frozen=True)
class Plan:
    method: str
    settings: Settings
    limits: Limits
    engine: str = "auto"
    warm_start: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], object] | None = None
    verbose: bool = False
    shared: SharedGram | None = None  # between folds
