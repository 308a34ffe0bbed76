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

UNTHREADED = 2000  # entries of a matrix, on which BLAS starts no threads and need not be held


@contextmanager
def solving(model: Model | None = None) -> Iterator[None]:
    """Holds BLAS to one thread, unless the model is tiny, and silences overflow: a trial step may
    overflow, which the tests that follow it catch."""
    tiny = model and model.data.n * model.layout.size < UNTHREADED
    if tiny and model:
        rows = model.layout.size if model.is_entrywise else model.splitting.m
        tiny = rows * model.layout.size < UNTHREADED
    with nullcontext() if tiny else serial_blas(), np.errstate(over="ignore", invalid="ignore"):
        yield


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
