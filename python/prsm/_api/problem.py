"""A problem: data, a loss, a penalty and, in the paper's form, a constraint."""

import copy
from typing import Any

import numpy as np

from prsmcore import _checks as check
from prsmcore._checks import Array
from prsmcore._rows import Coded, Multiplier

from .. import _losses
from .._base.matrices import identity, is_dask, operator
from .._base.schema import Schema
from .._design import (
    Block,
    Inputs,
    Table,
    in_one_order,
    open_store,
    read_table,
    row_labels,
    warn_of_reordered_labels,
    warn_of_reordered_rows,
)
from .._design.operator import OperatorDesign
from .._losses.cox import stratum_codes, time_and_event
from .._losses.outputs import OutputsLoss
from .._model import Coupling, CoxDataset, Dataset, OutputsDataset, assemble
from .._terms import Penalty, Space, Sum
from .._terms.constraints import Box
from .._terms.labels import labelled

# Version 1 held the solver's own objects, 2 had no shape or schema, and 3 no features or links.
PICKLE_VERSION = 4
EXAMINED_ROWS = 500  # on which a loss of the user's own is checked, and its scales are found


class Problem:
    """A model to fit: the weighted mean of ``loss(X w + intercept + offset, y)``, plus a penalty.

    With any of `A`, `B` and `b`, the problem takes the paper's form: the loss acts on x1, the
    penalty on x2, and ``A x1 + B x2 = b``.

    Parameters
    ----------
    X : array_like, table, sparse matrix, memory map, operator or Dask collection of shape (n, p)
        Read in place where possible, so do not change it while the problem is in use. In a table
        of pandas, polars, Arrow or Dask, a categorical or text column becomes one column for each
        level, as by `pandas.get_dummies`. A tuple of matrices stands for them side by side. An
        operator has `shape`, `matvec` and `rmatvec`.
    y : array_like of shape (n,)
        Numbers, or labels under a classification loss; of two, the larger is +1. Under the squared
        loss, K columns are K tasks. Under "cox", two columns hold the time and the event, 1 or 0;
        or three hold the start, the stop and the event, of a row at risk on (start, stop].
    loss : str or Loss, default "squared"
        Of the linear predictor t:

        - "squared": ``(y - t)^2 / 2``
        - "huber": the same up to ``|y - t| = threshold``, and linear beyond
        - "poisson": ``exp(t) - y t``, for y >= 0
        - "gamma": ``y exp(-t) + t``, for y > 0
        - "tweedie": ``y exp(-a t) / a + exp(b t) / b``, for a = power - 1, b = 2 - power, y >= 0
        - "negative_binomial": ``(y + theta) log(1 + exp(t) / theta) - y t``, for y >= 0
        - "binomial": ``-y log(p) - (1 - y) log(1 - p)``, for a share y of `sample_weight` trials
        - "quantile": ``max(q r, (q - 1) r)``, for r = y - t
        - "logistic": ``log(1 + exp(-y t))``
        - "squared_hinge": ``max(0, 1 - y t)^2``
        - "hinge": ``max(0, 1 - y t)``
        - "multinomial": ``log sum_k exp(t_k) - t_y``, with one t for each class
        - "cox": the negative log partial likelihood, which has no intercept
    penalty : Penalty, optional
        A term such as ``L1(0.1)``, or a sum of terms.
    features : list of str, Spline, Bins or Cross, optional
        What to make of a table, in this order. A name stands for that column as it is. The table's
        other columns are not read.
    intercept : bool, default True
        Whether to fit an intercept. It is never penalised.
    sample_weight : array_like of shape (n,), optional
        Not negative. An integer weight equals repeating the row.
    offset : array_like of shape (n,), optional
        Added to each row's linear predictor. With K outputs, it may have K columns.
    standardize : bool, default False
        Whether to penalise as if every column had unit variance. The coefficients, their
        constraints and the centres of `L1` and `Ridge` stay in the units of X. Splines and bins are
        left as they are.
    threshold : float, default 1
        Where the Huber loss turns linear.
    power : float, default 1.5
        Of the Tweedie loss, from 1 (Poisson) to 2 (Gamma).
    quantile : float, default 0.5
        The q of the quantile loss, strictly between 0 and 1.
    ties : {"breslow", "efron"}, default "breslow"
        How Cox's loss treats events at the same time.
    link : {"logit", "probit", "cloglog"}, default "logit"
        What gives t from the binomial loss's p. The last two have a KKT test, and no gap.
    theta : float, optional
        Of the negative binomial loss: y has the variance ``m + m^2 / theta`` at the mean m. By
        default it is estimated, and the result keeps it.
    strata : array_like of shape (n,), optional
        Labels, each with a baseline hazard of its own under Cox's loss.
    A, B : array_like or sparse matrix, of shapes (m, p) and (m, q), optional
        The paper's constraint; I and -I by default.
    b : float or array_like of shape (m,), optional
        Its right-hand side; 0 by default.
    X1, X2 : Box, optional
        Bounds on x1 and on x2.

    Examples
    --------
    >>> X = [[0, 1], [1, 0], [2, 1], [3, 0]]
    >>> problem = prsm.Problem(X, ["no", "no", "yes", "yes"], loss="logistic", penalty=prsm.L1(0.1))
    >>> problem
    Problem(4 x 2, loss='logistic', penalty=L1(0.1), intercept=True)
    >>> prsm.solve(problem).predict(X).tolist()
    ['no', 'no', 'yes', 'yes']
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        loss: str | _losses.Loss = "squared",
        penalty: Penalty | None = None,
        features: Any = None,
        intercept: bool = True,
        sample_weight: Any = None,
        offset: Any = None,
        standardize: bool = False,
        threshold: float = 1.0,
        power: float = 1.5,
        quantile: float = 0.5,
        ties: str = "breslow",
        link: str = "logit",
        theta: float | None = None,
        strata: Any = None,
        A: Any = None,
        B: Any = None,
        b: Any = None,
        X1: Box | None = None,
        X2: Box | None = None,
    ) -> None:
        for name, value in (("intercept", intercept), ("standardize", standardize)):
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}")
        kind = _losses.named(loss, threshold, power, quantile, ties, link, theta)
        kind.warn_of_ignored_parameters()
        warn_of_reordered_rows(X=X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)
        *rows, strata = in_one_order(X, y, sample_weight, offset, strata, computed=strata)
        if features is not None:
            rows[0] = read_table(rows[0], features)
        data = _dataset(Inputs(*rows), kind, bool(intercept), strata)
        data.row_labels = row_labels(y if row_labels(X) is None else X)
        data.standardized = bool(standardize)
        if standardize:
            _refuse_an_operator(X, "standardize=True")
        coupling = None
        if any(value is not None for value in (A, B, b, X1, X2)):
            if data.outputs > 1 or standardize:
                raise ValueError(
                    "A, B, b, X1 and X2 need one output and no standardize; use "
                    "term.through(A, b) instead"
                )
            coupling = _coupling(Space((data.p,), 1, data.store.schema), A, B, b, X1, X2)
        self._assembled = assemble(data, _penalty(penalty), coupling)

    def with_penalty(self, penalty: Penalty | None) -> "Problem":
        """Put the same data under another penalty, without checking the data again.

        Parameters
        ----------
        penalty : Penalty or None
            Takes the place of the whole penalty.

        Returns
        -------
        Problem
            A new problem; this one stays as it is.
        """
        model = self._assembled
        problem = copy.copy(self)
        problem._assembled = assemble(model.data, _penalty(penalty), model.coupling, model.shape)
        return problem

    def _as_signal(self, shape: tuple[int, ...], penalty: Penalty | None) -> "Problem":
        """Turns this problem, in place, into the signal that `denoise` states."""
        self._assembled = assemble(self._assembled.data, _penalty(penalty), None, shape)
        return self

    def _beside(self, groups: Any) -> tuple["Problem", Any]:
        """This problem and those labels of its rows, in an order that holds for both."""
        data = self._assembled.data
        warn_of_reordered_labels({"X": data.row_labels, "groups": row_labels(groups)})
        if data.store.in_process or not is_dask(groups):
            return self, groups
        state = self.__getstate__()
        *rows, groups = in_one_order(*data.store.inputs(), groups, computed=groups)
        state["arguments"] |= Inputs(*rows)._asdict()
        problem = copy.copy(self)
        problem.__setstate__(state)
        return problem, groups

    @property
    def penalty(self) -> Penalty:
        """The penalty, which is an empty sum if there is none."""
        return self._assembled.penalty

    @property
    def loss(self) -> str:
        """The name of the loss."""
        return self._assembled.data.loss.name

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of X, with a column for each level."""
        return self._assembled.data.n, self._assembled.data.columns

    @property
    def names(self) -> list[str] | None:
        """The name of each coefficient, if X is a table."""
        schema = self._assembled.data.store.schema
        return schema.shown_names if schema else None

    @property
    def classes(self) -> Array | None:
        """The sorted labels, under a classification loss."""
        return self._assembled.data.store.classes

    def __repr__(self) -> str:
        n, p = self.shape
        intercept = self._assembled.data.has_intercept
        return f"Problem({n} x {p}, loss={self.loss!r}, penalty={self.penalty!r}, {intercept=})"

    def __copy__(self) -> "Problem":
        problem = object.__new__(type(self))
        vars(problem).update(vars(self))
        return problem

    def __getstate__(self) -> dict[str, Any]:
        """The arguments alone, so that a pickle does not depend on how prsm is built."""
        attributes = dict(vars(self))  # a subclass's own
        model = attributes.pop("_assembled")
        data, coupling = model.data, model.coupling
        arguments = data.store.inputs()._asdict() | {
            "loss": data.loss.stated,
            **data.loss.parameters._asdict(),
            "strata": None if data.strata is None else data.strata[0][data.strata[1]],
            "intercept": data.has_intercept,
            "standardize": data.standardized,
            "penalty": model.penalty if model.penalty._terms() else None,
        }
        if coupling:
            arguments |= {name: getattr(coupling, name) for name in ("A", "B", "b", "X1", "X2")}
        state = {"version": PICKLE_VERSION, "arguments": arguments, "attributes": attributes}
        if isinstance(X := arguments["X"], Coded):
            arguments["X"], state["codes"], state["places"] = X.numbers, X.codes, X.places
            state["multipliers"] = [[*map(tuple, own)] for own in X.multipliers]
        return state | {"shape": model.shape, "schema": model.labels()["_schema"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_data" in state:  # version 1, whose objects `_legacy` stands in for
            state = state["_data"].upgraded(state)
        if state["version"] > PICKLE_VERSION:
            raise ValueError("this Problem was pickled by a newer prsm; upgrade prsm")
        arguments, shape = state["arguments"].copy(), state.get("shape")
        for name in {*_losses.Parameters._fields} - {*_losses.named(arguments["loss"]).reads}:
            arguments.pop(name, None)  # its warning has been given once
        if state.get("schema"):
            X, schema = arguments["X"], Schema.from_text(state["schema"])
            if "codes" in state:
                each = [[Multiplier(*m) for m in own] for own in state.get("multipliers", ())]
                X = Coded(X, state["codes"], len(schema.names), state.get("places"), each)
            arguments = arguments | {"X": Table(X, schema)}
        Problem.__init__(self, **arguments | ({"penalty": None} if shape else {}))
        if shape:
            self._as_signal(shape, arguments["penalty"])
        vars(self).update(state["attributes"])


def _dataset(inputs: Inputs, loss: _losses.BaseLoss, intercept: bool, strata: Any) -> Dataset:
    if loss.censored:
        _refuse_an_operator(inputs.X, "the cox loss")
        store = open_store(inputs._replace(y=time_and_event(inputs.y)), loss)
        return CoxDataset(store, loss, None if strata is None else stratum_codes(strata, store.n))
    if strata is not None:
        raise ValueError(f'strata belong to loss="cox", not {loss.name!r}')
    if (of_several := loss.for_several_targets()) and _is_wide(inputs.y):
        loss = of_several
    if isinstance(loss, OutputsLoss):
        _refuse_an_operator(inputs.X, "a model of several outputs")
        return OutputsDataset(open_store(inputs, loss), loss, intercept)
    store = open_store(inputs, loss)
    if not isinstance(loss.stated, str):
        loss = loss.examined(np.concatenate(store.each(1, _some_targets, EXAMINED_ROWS / store.n)))
    return Dataset(store, loss, intercept)


def _some_targets(block: Block, share: float) -> Array:
    y = block.y[block.sample_weights() > 0]
    return np.sort(y)[
        np.linspace(0, len(y) - 1, min(len(y), 2 + int(share * block.design.n)), dtype=int)
    ]


def _refuse_an_operator(X: Any, what: str) -> None:
    if OperatorDesign.accepts(X):
        raise ValueError(f"{what} needs the rows of X, which an operator does not give")


def _is_wide(y: Any) -> bool:
    shape = getattr(y, "shape", None) or np.shape(np.asarray(y, object))
    return len(shape) == 2 and shape[1] > 1


def _penalty(penalty: Penalty | None) -> Penalty:
    if penalty is not None and not isinstance(penalty, Penalty):
        raise TypeError(f"penalty must be a term such as prsm.L1(0.1), not {penalty!r}")
    return Sum([]) if penalty is None else penalty


def _coupling(space: Space, A: Any, B: Any, b: Any, X1: Box | None, X2: Box | None) -> Coupling:
    p, (A, labels) = space.size, labelled(A, axis=1)
    A = identity(p, p) if A is None else operator("A", A)
    A = space.operator("A", A, labels) if labels else A
    m = A.shape[0]
    B = -identity(m, m) if B is None else operator("B", B)
    if not m or A.shape[1] != p:
        raise ValueError(f"A must have rows, and {p} columns as X has, but has shape {A.shape}")
    if B.shape[0] != m or not B.shape[1]:
        raise ValueError(f"B must have columns, and {m} rows as A has, but has shape {B.shape}")
    b = check.real_array("b", 0 if b is None else b)
    b = check.vector("b", np.full(m, b) if b.ndim == 0 else b, m).copy()
    for name, box in (("X1", X1), ("X2", X2)):
        if box is not None and not isinstance(box, Box):
            raise TypeError(f"{name} must be a prsm.Box, not {box!r}")
    return Coupling(A, B, b, X1, X2)
