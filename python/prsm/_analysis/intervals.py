"""Chooses the intervals that are valid for a fit, or says why there are none."""

import numpy as np

from prsmcore._checks import Array

from .._driver.plan import Plan
from .._driver.result import Result
from .._driver.strengths import unit_model
from .._model import Model
from .debiasing import Debiasing
from .face import Face, face_of
from .matching import data_fit, matched, paid_penalty, refuse, term_argument
from .spread import Errors
from .table import Estimates, Inference
from .wald import Wald

# With this many rows for each column, debiasing is exact: it is the fit without the penalty.
ROWS_PER_COLUMN = 10


def inference(
    model: Model, result: Result, errors: Errors, chosen: Array, confidence: float, plan: Plan
) -> Inference:
    """`plan` is for the lassos that debiasing solves."""
    model = matched(model, result)
    if result._is_refit:
        raise ValueError(
            "a refit has chosen its zeros and fusions on the same rows, so its intervals would not "
            "be valid; pass the penalised result, or fit those columns on other rows"
        )
    if not result.converged:
        raise ValueError(
            f"intervals need a fit that converged, and its status is {result.status!r}"
        )
    loss = model.data.loss
    if errors.by_model and not loss.has_likelihood:
        raise ValueError(f"the {loss.name} loss is no model of y's spread; pass robust=True")
    x = model.from_user(result.coef.ravel(), result.intercept)
    if paid_penalty(model, result, data_fit(model).evaluate(x).loss):
        if all(term._path_strength() is None for term in model.penalty._terms()):
            refuse("it has a penalty, and this one has none")
        model = unit_model(model)  # the problem of a path may state its strength as 0
    if _is_penalised(model):
        found = _debiased(model, result, x, errors, chosen, plan)
    else:
        found = Wald(model, face_of(model, result, x)).estimates(x, errors, chosen)
        if _meets_a_bound(model, result):
            found.caveats.append("NOT valid: the fit meets a bound, which is taken as given.")
    schema = model.data.store.schema
    names = ["intercept"]
    names += [schema.names[j] if schema and schema.named else f"x{j}" for j in chosen]
    shown = slice(not model.data.has_intercept, None)
    values = names[shown], found.coef[shown], found.se[shown], found.notes[shown]
    return Inference(*values, confidence, found.method, found.caveats)


def _is_penalised(model: Model) -> bool:
    """Refuses all but a lasso or an elastic net, and a fit under constraints alone."""
    if model.paper_form:
        raise ValueError("infer does not take A, B, b, X1 or X2; state a LinearConstraint instead")
    terms = [*zip(model.penalty._terms(), model.pieces)]
    penalised = any(term._path_strength() for term, _ in terms)
    for term, piece in terms:
        strength = term._path_strength()
        is_net = bool(strength) and piece.entrywise and not piece.concavity
        if not (is_net or strength == 0) and (penalised or piece.linear):
            raise ValueError(
                f"no valid intervals are known for a fit with {term!r}: infer takes L1 with any "
                "Ridge, or else constraints alone"
            )
    if penalised and not model.outline.entries.brief[0].any():
        raise ValueError("no valid intervals are known under a Ridge alone, which biases them all")
    return penalised


def _debiased(
    model: Model, result: Result, x: Array, errors: Errors, chosen: Array, plan: Plan
) -> Estimates:
    data, loss = model.data, model.data.loss
    if not loss.can_be_debiased:
        raise ValueError(f"under L1, infer takes the squared and logistic losses, not {loss.name}")
    moving = np.flatnonzero(model.outline.entries.bounds()[1] > 0)  # an infinite weight excludes
    if ROWS_PER_COLUMN * len(moving) > min(data.weight, data.n):
        return Debiasing(model, result, plan).estimates(errors, chosen)
    found = Wald(model, Face.of_columns(model.layout, moving)).estimates(x, errors, chosen)
    return found._replace(method=f"debiased to the fit without a penalty, with {found.method}")


def _meets_a_bound(model: Model, result: Result) -> bool:
    """Whether an inequality is active. On other data it may not be, so errors are not normal."""
    for k, piece in enumerate(model.pieces):
        lower, upper = piece.function.bounds()
        z = term_argument(model, result, k)
        if ((lower < upper) & ((z <= lower) | (z >= upper))).any():
            return True
    return False
