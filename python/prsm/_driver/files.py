"""The file of a saved result: named arrays, and lists of them, in an .npz with no pickle."""

import io
import os
import secrets
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from prsmcore._checks import Array

FORMAT = "prsm.Result"
# Version 2 adds coefficient matrices, and 3 features, the loss's parameters and what the fit was
# made from. An entry that an older file lacks is optional, and is read as None.
VERSION = 3


def write(path: str | os.PathLike[str], values: dict[str, Any]) -> None:
    """Replaces the file atomically. A value of None is left out."""
    arrays: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    for name, value in values.items():
        if isinstance(value, list):
            arrays[f"{name}.count"] = len(value)
            arrays.update({f"{name}.{k}": item for k, item in enumerate(value)})
        elif value is not None:
            arrays[name] = value
    for name in (name for name, value in arrays.items() if np.asarray(value).dtype.hasobject):
        raise ValueError(f"{name} holds Python objects, so it cannot be saved")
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
                count = arrays.pop(f"{name}.count")
                values[name] = [arrays.pop(f"{name}.{k}") for k in range(count)]
            elif name in optional and name not in arrays:
                values[name] = None
            else:
                array = arrays.pop(name)
                values[name] = array if array.ndim else array.item()
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks the entry {error}") from None
    except TypeError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return values


def _arrays(path: str | os.PathLike[str]) -> dict[str, Array]:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a prsm result: it is empty or not an .npz file")
        try:
            with zipfile.ZipFile(file) as archive:
                marked = {"format.npy", "version.npy"} <= set(archive.namelist())
                arrays = _entries(archive, os.fstat(file.fileno()).st_size) if marked else {}
        except Exception as error:  # the parsers of zip files and of headers raise many kinds
            raise ValueError(f"{path} is truncated or damaged: {error!r}") from None
    if str(arrays.get("format")) != FORMAT:
        raise ValueError(f"{path} is not a prsm result: it has no prsm format mark")
    version = arrays["version"]
    if version.ndim or version.dtype.kind not in "iu" or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {version}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the version {VERSION} "
            "that this prsm reads; upgrade prsm"
        )
    return arrays


def _entries(archive: zipfile.ZipFile, file_size: int) -> dict[str, Array]:
    """Each entry is read to its end, which checks its checksum, before its header is believed."""
    arrays = {}
    for entry in archive.infolist():
        if entry.comment:  # a wrong length here would swallow the entries that follow
            raise ValueError(f"{entry.filename} has a comment")
        if entry.compress_size > file_size:
            raise ValueError(f"{entry.filename} is longer than the file")
        content = io.BytesIO(archive.read(entry))
        arrays[entry.filename.removesuffix(".npy")] = np.load(content, allow_pickle=False)
        if content.read(1):
            raise ValueError(f"{entry.filename} is longer than its header says")
    return arrays
