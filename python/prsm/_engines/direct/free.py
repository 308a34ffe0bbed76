"""Finds the free columns that are combinations of other free ones, such as a factor's last level.

A dual point that is stationary on the others is so on these, as `_certificate/reach.py` argues.
"""

import numpy as np

from prsmcore._checks import Array

from ..._design import Block
from ..._hessians.orthogonal import Basis
from ..._model import DataFit, Model

NONE = np.empty(0, np.intp)


def implied_variables(model: Model, f: DataFit) -> Array:
    """Only variables that no term at all acts on can stand in for one another."""
    data, outline = model.data, model.outline
    if len(outline.free_columns) < 2:
        return NONE
    columns = np.flatnonzero(outline.bare.reshape(-1, data.outputs).all(axis=1))
    implied = np.zeros((data.columns, data.outputs), bool)
    if data.loss.couples:  # softmax ignores a shift of a column in all the classes
        implied[columns, -1] = True
    if len(columns) > 1:
        rows = data.rows
        with f.budget.uncounted():
            R = DataFit(rows, rows.layout, f.budget).triangle(Block.sample_weights, columns)
        implied[columns[Basis(R[:-1, :-1]).dependent]] = True
    return np.flatnonzero(implied)
