"""Checks the options of a solve, runs it, and warns if it ends without a certificate."""

import os
import warnings
from collections.abc import Callable
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from prsmcore import _checks as check

from .._base.budget import Budget, Limits
from .._driver.dispersion import ESTIMATING_TOL, at_theta, own_theta
from .._driver.observers import Progress
from .._driver.path import fit_once
from .._driver.plan import Plan
from .._driver.result import ConvergenceWarning, Result
from .._driver.route import ENGINES
from .._engines.settings import Settings, check_relaxation
from .._engines.splitting import METHODS
from .._model import Model
from .problem import Problem

LIMITS = {"max_iter", "max_passes", "max_time", "threads"}
OPTIONAL_SETTINGS = ("beta", "S", "T", "step", "inner_steps", "batch_size")
EXPLANATIONS = {
    "infeasible": "the constraints contradict each other",
    "unbounded": "the classes are separable, the columns order the events perfectly, or a Linear "
    "term falls without end, so no finite optimum exists; add a penalty",
    "diverged": "the iterates overflowed; shorten the step, or leave it to the solver",
    "stalled": "it no longer improves, so tol is unproved; it may be tighter than rounding allows",
    "unproved": "it no longer improves, but the fit is unproved: the unpenalised columns are too "
    "collinear, or too many, for a dual point; add a penalty or drop some",
    "stopped": "the callback asked to stop",
}
SIMPLE = frozenset([type(None), bool, int, float, str])  # the types of options that cannot change


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    engine: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_passes: float | None = None,
    max_time: float | None = None,
    warm_start: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    verbose: bool = False,
    threads: int | None = None,
    seed: int | None = 0,
    alpha: float | None = None,
    gamma: float | None = None,
    force: bool = False,
    beta: float | None = None,
    S: Any = None,
    T: Any = None,
    step: float | None = None,
    inner_steps: int | None = None,
    batch_size: int | None = None,
    schedule: str = "constant",
) -> Result:
    """Solve a problem until it is proved to be within `tol` of the optimum, or warn why not.

    The splitting engine takes every problem. It repeats the paper's iteration, with
    ``r = A x1 + B x2 - b``::

        x1          <- a step on the loss
        multiplier  <- multiplier - alpha beta r
        x2          <- the prox of the penalty
        multiplier  <- multiplier - gamma beta r

    Under "newton-prsm", two faster engines take its place where they can, and do no splitting:
    "direct", by an active set or sweeps, and "signal", where X is diagonal. The result's `route`
    says what ran. A round is the work between two looks at the certificate. The arguments from
    `alpha` on are the paper's parameters, and need no tuning.

    Parameters
    ----------
    problem : Problem
        What to solve.
    method : str, default "auto"
        "newton-prsm", "svrg-prsm", the paper's "ss-prsm", or one that it is compared with:
        "scas-admm", "svrg-admm", "sspb-scprsm", "s-admm", "sc-prsm" or "admm". "auto" is
        "newton-prsm"; with `batch_size` it is "svrg-prsm", and with `beta`, `S`, `T`, `step`,
        `inner_steps` or `schedule` it is "ss-prsm".
    engine : {"auto", "splitting", "direct", "signal"}, default "auto"
        "auto" is the fastest that takes the problem. What "direct" or "signal" takes but cannot
        prove still goes on in "splitting".
    tol : float, default 1e-6
        The gap to prove, relative to the objective less the loss's least possible value.
    max_iter : int, optional
        The most rounds. Each method has its own default.
    max_passes : float, optional
        The most passes over X. A round that it cuts short is dropped.
    max_time : float, optional
        The most seconds, likewise.
    warm_start : Result or array_like of shape (p,), optional
        An earlier result, or coefficients, to start from.
    checkpoint : str or path-like, optional
        A file to save progress to, and to resume from if it exists.
    callback : callable, optional
        Sees a `Progress` after each round, and stops the run by returning True.
    verbose : bool, default False
        Whether to print progress and the route. Like the last two, it does not change the run.
    threads : int, optional
        For the passes over X. By default, the cores that the process may use, within
        `OMP_NUM_THREADS` and any limit from threadpoolctl.
    seed : int or None, default 0
        The same seed gives the same bits on one machine, with any number of threads.
    alpha, gamma : float, optional
        The relaxation factors of the two multiplier steps; each method has its own. `alpha` is not
        the strength of the penalty, as it is in scikit-learn.
    force : bool, default False
        Whether to allow factors outside the region where convergence is proved.
    beta : float, optional
        A fixed weight of the augmented term. By default it adapts.
    S, T : float, array_like or sparse matrix, optional
        Positive semidefinite proximal terms on x1 and x2: scalars, diagonals or matrices.
        ``beta B'B + T`` must be diagonal; without `T`, one is chosen so that it is.
    step : float, optional
        Of a stochastic x1 step; under "svrg-prsm", a share of the Newton step.
    inner_steps : int, optional
        The paper's M, or the mini-batches in a round.
    batch_size : int, optional
        The rows in a mini-batch.
    schedule : {"constant", "paper"}, default "constant"
        "paper" takes the decaying steps of Algorithm 3 as printed, which stop short of the optimum.

    Returns
    -------
    Result
        The certified point, or else the best one seen.

    Raises
    ------
    ValueError
        If the named engine declines the problem. The message gives its reason.

    Warns
    -----
    ConvergenceWarning
        If the status is not "converged", or a coefficient runs off to infinity.

    Examples
    --------
    >>> result = prsm.solve(prsm.lasso(np.eye(2), [3, 0.5], 0.5, intercept=False))
    >>> result.status, result.coef.round(2)
    ('converged', array([2., 0.]))
    >>> bool(result.gap <= 1e-6 * result.objective)
    True
    """
    options = dict(locals())
    model = model_of(options.pop("problem"))
    result = fit_stated(model, options)
    warn_unless_converged(result)
    return result


def fit_stated(model: Model, options: dict[str, Any]) -> Result:
    """Fits under any of the keywords of `solve`, after estimating what the loss lacks."""
    plan = read_plan(options)
    if model.data.loss.lacks_theta:
        clock = Budget(plan.limits)
        model = at_theta(model, own_theta(model, side_plan(ESTIMATING_TOL, options), clock))
        plan = replace(plan, limits=clock.rest())
    return fit_once(model, plan)


def side_plan(tol: float, options: dict[str, Any]) -> Plan:
    """For the fits that prepare the user's own: the default method, within the user's limits."""
    return read_plan({"tol": tol} | {name: options[name] for name in options.keys() & LIMITS})


def warn_unless_converged(result: Result, category: type[Warning] = ConvergenceWarning) -> None:
    if not result.converged:
        why = EXPLANATIONS.get(result.status, f"the budget ran out; raise {result.status} or tol")
        warnings.warn(
            f"{result.method} did not converge (status {result.status!r}, error "
            f"{result.error:.1e} for tol {result.tol:g}): {why}",
            category,
            stacklevel=3,
        )
    warn_of_runaways([result], category)


def warn_of_runaways(results: list[Result], category: type[Warning] = ConvergenceWarning) -> None:
    columns = sorted({column for result in results for column in result._runaways})
    if columns:
        names = results[0].names
        shown = [repr(names[j]) if names else str(j) for j in columns]
        which = f"column{'s' * (len(columns) > 1)} {', '.join(shown)}"
        warnings.warn(
            f"no finite optimum exists: the fit keeps improving as it runs off to infinity in "
            f"{which} of X (quasi-separation, or a level with no events); add a penalty there",
            category,
            stacklevel=4,
        )


def model_of(problem: Problem) -> Model:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a prsm.Problem, not {type(problem).__name__}")
    return problem._assembled


def read_plan(options: dict[str, Any]) -> Plan:
    """Checks any of the keywords of `solve`, and fills in the defaults of the others."""
    if SIMPLE.issuperset(map(type, options.values())):
        return _simple_plan(**options)
    return _new_plan(options)


@lru_cache(typed=True)
def _simple_plan(**options: Any) -> Plan:
    """Many small fits under the same options need check them only once."""
    return _new_plan(options)


def _new_plan(options: dict[str, Any]) -> Plan:
    defaults = {"method": "auto", **(solve.__kwdefaults__ or {})}
    for name in options.keys() - defaults.keys():
        raise TypeError(f"{name!r} is not an option of solve")
    options = defaults | options
    name = _method_name(options)
    recipe = METHODS[name]

    values = {field.name: options[field.name] for field in fields(Settings)}
    values["alpha"] = recipe.alpha if values["alpha"] is None else values["alpha"]
    values["gamma"] = recipe.gamma if values["gamma"] is None else values["gamma"]
    check_relaxation(values["alpha"], values["gamma"], options["force"])
    settings = Settings(**values)

    max_iter = recipe.step.max_iter if options["max_iter"] is None else options["max_iter"]
    threads = options["threads"]
    limits = Limits(
        check.count("max_iter", max_iter),
        _limit("max_passes", options["max_passes"]),
        _limit("max_time", options["max_time"]),
        None if threads is None else check.count("threads", threads, 1),
    )
    callback = options["callback"]
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    engine = options["engine"]
    check.choice("engine", engine, dict.fromkeys(["auto", *ENGINES]))
    start = options["warm_start"], options["checkpoint"]
    return Plan(name, settings, limits, engine, *start, callback, options["verbose"])


def _method_name(options: dict[str, Any]) -> str:
    given = [name for name in OPTIONAL_SETTINGS if options[name] is not None]
    given += ["schedule"] if options["schedule"] == "paper" else []
    name = options["method"]
    if name == "auto":
        name = "svrg-prsm" if "batch_size" in given else "ss-prsm" if given else "newton-prsm"
    if name not in METHODS:
        raise ValueError(f"method must be one of auto, {', '.join(METHODS)}, not {name!r}")
    METHODS[name].step.check_supported(name, given)
    return name


def _limit(name: str, value: Any) -> float:
    return np.inf if value in (None, np.inf) else check.number(name, value)
