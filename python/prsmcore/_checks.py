"""Turns arguments into clean numbers and arrays, or says what is wrong with them."""

from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Entry = TypeVar("Entry")


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, (float, int, Real)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) < np.inf or (positive and value == 0):
        wanted = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be finite and {wanted}, not {value!r}")
    return float(value)


def power(value: Any) -> float:
    if not 1 <= number("power", value) <= 2:
        raise ValueError(f"power must lie between 1 (Poisson) and 2 (Gamma), not {value!r}")
    return float(value)


def count(name: str, value: Any, least: int = 0) -> int:
    if not isinstance(value, (int, Integral)):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def choice(name: str, value: Any, table: dict[str, Entry]) -> Entry:
    if not isinstance(value, str) or value not in table:
        raise ValueError(f"{name} must be one of {', '.join(table)}, not {value!r}")
    return table[value]


def _without_mask(name: str, value: Any) -> Any:
    """Converting to an array would drop a mask, also one that lazy data has yet to produce, and
    would give the nulls of an Arrow dictionary some value."""
    if type(value) is np.ndarray:
        return value
    if hasattr(type(value), "to_delayed"):
        value = value.compute()
    if hasattr(getattr(value, "type", None), "index_type"):
        value = value.cast(value.type.value_type)
    refuse_masked(name, value)
    return value


def refuse_masked(name: str, value: Any) -> None:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked (missing) values")


def unmasked(name: str, value: Any) -> Array:
    """An array of anything, such as labels."""
    value = _without_mask(name, value)
    array = np.asarray(value)
    if array.dtype.kind == "O" or (array.dtype.kind in "SU" and isinstance(value, list | tuple)):
        return _plain_text(array, np.asarray(value, object))
    return array


def _plain_text(array: Array, objects: Array) -> Array:
    """NumPy turns a NaN among text into "nan", and a text Enum's member into part of its name."""
    kinds = set(map(type, objects.flat)) - {str, np.str_}
    if any(issubclass(kind, str) for kind in kinds):
        return np.frompyfunc(lambda v: str.__str__(v) if isinstance(v, str) else v, 1, 1)(objects)
    has_floats = array.dtype != object and any(issubclass(kind, Real) for kind in kinds)
    return objects if has_floats and (objects != objects).any() else array


def real_array(name: str, value: Any) -> Array:
    """An array of booleans, integers or floats, not copied if it is one already."""
    value = _without_mask(name, value)
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(v, str | bytes) for v in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        message = f"{name} must be a rectangular array of real numbers with none missing: {error}"
        raise ValueError(message) from None
    if array.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text", "O": "text"}
        kind = found.get(array.dtype.kind, array.dtype)
        raise ValueError(f"{name} must hold real numbers, not {kind}")
    return array


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        place = f", first at index {row}" if np.ndim(array) else ""
        raise ValueError(f"{name} contains NaN or infinity{place}")
    return array


def flat(name: str, array: Array, size: int | None) -> Array:
    """A 1-D view of a vector or a single column."""
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or size not in (None, array.shape[0]):
        wanted = "be one-dimensional" if size is None else f"have shape ({size},)"
        raise ValueError(f"{name} must {wanted}, but has shape {array.shape}")
    return array


def per_row(name: str, array: Array, size: int, wide: bool) -> Array:
    """A vector or, if `wide`, also a matrix with that many rows."""
    if wide and array.ndim == 2 and array.shape[0] == size and array.shape[1] > 1:
        return array
    if wide and array.shape[:1] != (size,):
        raise ValueError(f"{name} must have {size} rows, but has shape {array.shape}")
    return flat(name, array, size)


def floats(name: str, value: Any) -> Array:
    """Finite and contiguous, in any shape."""
    return finite(name, np.require(real_array(name, value), float, ["C", "A", "E"]))


def vector(name: str, value: Any, size: int | None = None) -> Array:
    array = flat(name, real_array(name, value), size)
    return finite(name, np.require(array, float, ["C", "A", "E"]))


def weights(name: str, value: Any, size: int | None = None) -> Array:
    """A non-negative vector; a scalar fills one whose size is known."""
    array = real_array(name, value)
    array = vector(name, np.full(size, array) if array.ndim == 0 and size else array, size)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative")
    return array


def indices(name: str, value: Any, bound: int | None = None) -> Array:
    """A private int64 copy of indices that lie in [0, bound)."""
    array = flat(name, unmasked(name, value), None)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integer indices, not {array.dtype}")
    array = array.astype(np.int64)
    if array.size and (array.min() < 0 or (bound is not None and array.max() >= bound)):
        wanted = "not be negative" if bound is None else f"lie in [0, {bound})"
        raise ValueError(f"{name} has an index out of range: indices must {wanted}")
    return array
