"""Checks that the values of a saved result make a whole one, before writing and after reading."""

from typing import Any

import numpy as np

from .. import _losses
from .._base.schema import Schema
from .._engines.base import HISTORY
from .._engines.legs import Route

NUMBERS, TEXT = "iuf", "U"
SCALARS = {
    **dict.fromkeys(("objective", "gap", "error", "tol"), NUMBERS),
    **dict.fromkeys(("certificate", "status", "method", "loss"), TEXT),
    "n_iter": "iu",
}
VECTORS = "x1", "x2", "multiplier", "x1_mean", "x2_mean", "multiplier_mean"
LISTS = "splits", "multipliers", "_iterates"
FINGERPRINT_PARTS = 4
BASELINE_PARTS = 4  # the strata's labels, and the events' strata, times and hazards


def damage(values: dict[str, Any]) -> str | None:
    """What is wrong with them, if anything is."""
    for name in (name for name, value in values.items() if not _has_its_kind(name, value)):
        return f"its entry {name!r} is of the wrong kind"
    coef, outputs = values["coef"], np.shape(values["intercept"])
    if outputs and coef.shape[1:] != outputs:
        return "its intercepts do not fit its coefficients"
    try:
        loss = _losses.of_result(values["loss"], values["_parameters"])
    except (ValueError, TypeError):
        return f"its loss, {values['loss']!r}, or a parameter of it, is unknown"
    if (values["_baseline"] is None) == loss.censored:
        return "its baseline hazard does not fit its loss"
    classes = values["classes"]
    if np.shape(classes) != ((outputs or (2,)) if loss.classifies else ()):
        return "its classes do not fit its loss"
    try:
        engines = [leg.engine for leg in Route.from_text(values["route"] or "[]")]
    except (ValueError, TypeError):
        return "its route is unreadable"
    if values["engine"] not in engines and (engines or values["engine"] is not None):
        return "its route does not fit its engine"
    try:
        fits = not values["_schema"] or len(Schema.from_text(values["_schema"]).names) == len(coef)
    except (ValueError, TypeError, AttributeError, KeyError):
        fits = False
    return None if fits else "its names do not fit its coefficients"


def _has_its_kind(name: str, value: Any) -> bool:
    if name in SCALARS:
        return np.isscalar(value) and np.asarray(value).dtype.kind in SCALARS[name]
    if name in ("engine", "route", "_schema", "_parameters"):
        return value is None or isinstance(value, str)
    if name in ("_had_offset", "_is_refit"):
        return value is None or isinstance(value, bool)
    if name == "_rows":
        return value is None or (_is_numeric(value) and value.shape == (FINGERPRINT_PARTS,))
    if name in VECTORS:
        return _is_numeric(value) and value.ndim == 1
    if name in LISTS:
        return isinstance(value, list) and all(map(_is_numeric, value))
    if name == "_baseline" and value is not None:
        whole = isinstance(value, list) and len(value) == BASELINE_PARTS
        return whole and all(_is_numeric(v) and v.shape == value[1].shape for v in value[1:])
    if name == "history":
        return (
            isinstance(value, np.ndarray) and value.dtype.names == HISTORY.names and value.size > 0
        )
    if name == "intercept":
        return _is_numeric(np.asarray(value)) and np.ndim(value) <= 1
    return name != "coef" or _is_numeric(value)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in NUMBERS
