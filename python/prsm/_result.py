"""What a solve returns, and its file format."""

import os
import secrets
import zipfile
import zlib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._rows import Rows

from . import _losses
from ._input import is_dask, matrix

FORMAT, VERSION = "prsm.Result", 1


class ConvergenceWarning(UserWarning):
    """A solve ended without a certificate."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A solution with its certificate. docs/methods.md describes each field."""

    coef: Array
    intercept: float
    objective: float
    gap: float
    certificate: str
    error: float
    tol: float
    status: str
    method: str
    n_iter: int
    loss: str
    classes: Array | None
    x1: Array
    x2: Array
    multiplier: Array
    x1_mean: Array
    x2_mean: Array
    multiplier_mean: Array
    splits: list[Array]
    multipliers: list[Array]
    history: "np.recarray[Any, Any]"
    _iterates: list[Array] = field(default_factory=list)  # the solver's own, for warm starts

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def decision_function(self, X: Any, offset: Any = None) -> Any:
        """X @ coef + intercept + offset. Dask input gives a lazy Dask array."""
        margins = linear_predictor(X, self.coef) + self.intercept
        if offset is None or is_dask(offset):
            return margins if offset is None else margins + offset
        return margins + check.vector("offset", offset, margins.shape[0])

    def predict(self, X: Any, offset: Any = None) -> Any:
        """The label under a classification loss, and otherwise the mean of y."""
        margins = self.decision_function(X, offset)
        if self.classes is not None:
            return np.where(margins > 0, self.classes[1:], self.classes[:1])
        return _losses.named(self.loss).inverse_link(margins)

    def __repr__(self) -> str:
        proof = f"gap={self.gap:.2g}" if self.certificate == "gap" else f"kkt={self.error:.2g}"
        return (
            f"Result({self.status}, method={self.method!r}, objective={self.objective:.10g}, "
            f"{proof}, nonzeros={np.count_nonzero(self.coef)}/{len(self.coef)}, "
            f"n_iter={self.n_iter}, seconds={self.history.seconds[-1]:.3g})"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an .npz file at exactly `path`, replacing an earlier one atomically."""
        arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION}
        for name in (item.name for item in fields(self)):
            value = getattr(self, name)
            if isinstance(value, list):
                arrays[f"{name}.count"] = len(value)
                arrays.update({f"{name}.{k}": item for k, item in enumerate(value)})
            elif value is not None:
                arrays[name] = value
        if self.classes is not None and self.classes.dtype == object:
            raise ValueError("class labels must be numbers or text to be saved")
        path = Path(os.path.realpath(path))
        if not path.parent.is_dir():
            raise FileNotFoundError(f"cannot save to {path}: its folder does not exist")
        draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
        try:
            with open(draft, "xb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Result:
    """Reads a file written by `Result.save`. It never unpickles."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a prsm result: it is empty or not an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                marked = {"format", "version"} <= set(archive.files)
                arrays = dict(archive) if marked and str(archive["format"]) == FORMAT else None
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            ValueError,
            RuntimeError,
        ) as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from None
    if arrays is None:
        raise ValueError(f"{path} is not a prsm result: it has no prsm format mark")
    if arrays["version"].tolist() != VERSION:
        raise ValueError(
            f"{path} has format version {arrays['version']}, newer than the version {VERSION} "
            "that this prsm reads; upgrade prsm"
        )
    values: dict[str, Any] = {"classes": None}
    try:
        for name in (item.name for item in fields(Result)):
            if f"{name}.count" in arrays:
                values[name] = [arrays[f"{name}.{k}"] for k in range(arrays[f"{name}.count"])]
            elif name in arrays or name not in values:
                values[name] = arrays[name] if arrays[name].ndim else arrays[name].item()
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the entry {error}") from None
    return Result(**values | {"history": values["history"].view(np.recarray)})


def linear_predictor(X: Any, coef: Array) -> Any:
    if is_dask(X):
        from ._data.cluster import map_rows

        return map_rows(linear_predictor, X, coef)
    X = matrix("X", X)
    if X.shape[1] != len(coef):
        raise ValueError(f"X has {X.shape[1]} columns, but the model has {len(coef)} coefficients")
    margins = Rows(X).times(coef)
    if not np.isfinite(margins).all():
        check.finite("X", X.data if sp.issparse(X) else X)
    return margins
