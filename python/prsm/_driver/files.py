"""The file of a saved result: named arrays, and lists of them, in an .npz with no pickle."""

import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from prsmcore._checks import Array

FORMAT = "prsm.Result"
VERSION = 1
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


def write(path: str | os.PathLike[str], values: dict[str, Any]) -> None:
    """Replaces the file atomically. A value of None is left out."""
    arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for name, value in values.items():
        if isinstance(value, list):
            arrays[f"{name}.count"] = len(value)
            arrays.update({f"{name}.{k}": item for k, item in enumerate(value)})
        elif value is not None:
            arrays[name] = value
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


def read(path: str | os.PathLike[str], names: list[str], optional: set[str]) -> dict[str, Any]:
    """The named values; an optional one that is absent is None."""
    arrays = _arrays(path)
    values: dict[str, Any] = {}
    try:
        for name in names:
            if f"{name}.count" in arrays:
                values[name] = [arrays[f"{name}.{k}"] for k in range(arrays[f"{name}.count"])]
            elif name in optional and name not in arrays:
                values[name] = None
            else:
                values[name] = arrays[name] if arrays[name].ndim else arrays[name].item()
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the entry {error}") from None
    return values


def _arrays(path: str | os.PathLike[str]) -> dict[str, Array]:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a prsm result: it is empty or not an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                marked = {"format", "version"} <= set(archive.files)
                arrays = dict(archive) if marked and str(archive["format"]) == FORMAT else None
        except DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from None
    if arrays is None:
        raise ValueError(f"{path} is not a prsm result: it has no prsm format mark")
    if arrays["version"].tolist() != VERSION:
        raise ValueError(
            f"{path} has format version {arrays['version']}, newer than the version {VERSION} "
            "that this prsm reads; upgrade prsm"
        )
    return arrays
