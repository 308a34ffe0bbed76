"""Estimates with their errors, as `infer` returns them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from prsmcore._checks import Array

FIELDS = "coef", "se", "z", "p", "lower", "upper"
SHOWN_ROWS = 60  # as pandas shows


class Estimates(NamedTuple):
    """For the intercept and then each chosen column, even in a model with no intercept."""

    coef: Array
    se: Array
    notes: list[str]
    method: str
    caveats: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """See `prsm.infer`."""

    names: list[str]
    coef: Array
    se: Array
    notes: list[str]
    confidence: float
    method: str
    caveats: list[str]

    @property
    def z(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.coef / self.se

    @property
    def p(self) -> Array:
        return 2 * ndtr(-np.abs(self.z))

    @property
    def lower(self) -> Array:
        return self.coef + ndtri((1 - self.confidence) / 2) * self.se

    @property
    def upper(self) -> Array:
        return self.coef - ndtri((1 - self.confidence) / 2) * self.se

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each name, and a column of notes if there are any."""
        import pandas as pd

        notes = {"note": self.notes} if any(self.notes) else {}
        return pd.DataFrame({name: getattr(self, name) for name in FIELDS} | notes, self.names)

    def __repr__(self) -> str:
        names, width = self.names[:SHOWN_ROWS], max(map(len, self.names[:SHOWN_ROWS]), default=0)
        lines = [f"{100 * self.confidence:g}% intervals; {self.method}", *self.caveats, ""]
        lines.append(" " * width + "".join(f"{field:>11}" for field in FIELDS))
        values = zip(*(getattr(self, field) for field in FIELDS))
        for name, row, note in zip(names, values, self.notes):
            cells = "".join(" " * 11 if np.isnan(v) else f"{v:11.4g}" for v in row)
            lines.append(f"{name:{width}}{cells}  {note}".rstrip())
        if len(self.names) > SHOWN_ROWS:
            lines.append(f"and {len(self.names) - SHOWN_ROWS} more; `to_frame` has them all")
        return "\n".join(lines)
