"""A loss that the user writes, against CVXPY's statement of the same one."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import prsm
from formulas import losses, slopes
from oracle import penalty, tame_case
from term_table import TABLE


class Written(prsm.Loss):
    def __init__(self, name, constant=0.0):
        self.name, self.constant = name, constant

    def value(self, t, y):
        return losses(self.name, t, y) + self.constant

    def derivative(self, t, y):
        return slopes(self.name, t, y)

    def curvature(self, t, y):
        return {
            "squared": lambda: 1,
            "poisson": lambda: np.exp(t),
            "huber": lambda: abs(t - y) <= 1,
            "logistic": lambda: 1 / (2 + 2 * np.cosh(t)),
        }[self.name]()


def written(case, loss=None, **options):
    loss = loss or Written(case.loss)
    rows = {"sample_weight": case.weights, "offset": case.offset}
    return prsm.Problem(case.X, case.y, loss=loss, penalty=penalty(case.terms), **rows, **options)


@pytest.mark.parametrize("term", TABLE)
@pytest.mark.parametrize("name", ["squared", "poisson", "huber", "logistic"])
def test_it_takes_every_term(name, term):
    case = tame_case(3, name, [term], sparse=name == "huber")
    case.weights, case.offset = np.arange(120) % 3, np.sin(np.arange(120)) / 3
    result = prsm.solve(written(case))
    case.check(result)
    assert result.certificate == "kkt" and np.isnan(result.gap)


@pytest.mark.parametrize("method", ["ss-prsm", "svrg-prsm", "sc-prsm"])
def test_the_methods_of_the_paper_take_it(method):
    case = tame_case(0, "logistic", n=60, p=4)
    case.check(prsm.solve(written(case), method))


@pytest.mark.parametrize("constant", [-1e3, 1e3])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_neither_a_constant_nor_the_units_matter(unit, constant):
    case = tame_case(1)
    expected = prsm.solve(case.problem(), tol=1e-12).coef
    case.y, case.terms = unit * case.y, [("L1", unit * case.terms[0][1], *case.terms[0][2:])]
    result = prsm.solve(written(case, Written("squared", constant * unit**2)))
    assert result.converged
    assert_allclose(result.coef / unit, expected, atol=1e-5)


def test_paths_folds_dask_signals_and_estimators_take_it():
    case = tame_case(2, "poisson")
    theirs = prsm.cross_validate(case.problem(), 6, tol=1e-10, rule="1se")
    problem = pickle.loads(pickle.dumps(written(case)))
    ours = prsm.cross_validate(problem, theirs.strengths, rule="1se")
    assert_allclose(prsm.path(problem, 6).strengths, theirs.strengths, 2e-3)
    assert_allclose(ours.path.coefs, theirs.path.coefs, atol=1e-4)
    assert_allclose(np.diff(ours.losses), np.diff(theirs.losses), atol=1e-4)
    model = prsm.estimators.PRSMRegressor(Written("poisson"), penalty(case.terms))
    case.check(model.fit(case.X, case.y).results_[0])
    lazy = prsm.Problem(
        da.from_array(case.X, (50, 10)), case.y, loss=model.loss, penalty=model.penalty
    )
    case.check(prsm.solve(lazy))
    signals = (prsm.denoise(case.y, prsm.Fused(1), loss=own) for own in (model.loss, "poisson"))
    assert_allclose(*(prsm.solve(each, tol=1e-8).coef for each in signals), atol=1e-3)


def test_its_result_predicts_the_linear_predictor_and_holds_no_code(tmp_path):
    class Local(Written):
        pass

    case = tame_case(2, "poisson")
    result = prsm.solve(written(case, Local("poisson")))
    result.save(tmp_path / "fit.npz")
    for own in (prsm.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(result))):
        assert own.loss == "custom"
        assert_allclose(own.predict(case.X), case.X @ result.coef + result.intercept)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"derivative": lambda t, y: y - t}, "derivative gives .* but the slope of value is"),
        ({"derivative": lambda t, y: 1.01 * (t - y)}, "derivative gives"),
        ({"curvature": lambda t, y: 2}, "curvature gives 2, but the slope of derivative is 1"),
        ({"value": lambda t, y: np.mean((t - y) ** 2) / 2}, r"value\(t, y\) must have the shape"),
        ({"value": lambda t, y: t - y * np.log(t)}, "value is NaN"),
        (
            {
                "value": lambda t, y: np.cos(t - y),
                "derivative": lambda t, y: -np.sin(t - y),
                "curvature": lambda t, y: -np.cos(t - y),
            },
            "must be convex",
        ),
    ],
)
def test_formulas_that_disagree_are_refused(methods, message):
    loss = Written("squared")
    vars(loss).update(methods)
    with pytest.raises(ValueError, match=message):
        written(tame_case(0), loss)


def test_a_class_or_a_missing_method_is_named():
    with pytest.raises(TypeError, match=r"an instance, Written\(\)"):
        written(tame_case(0), Written)
    with pytest.raises(NotImplementedError, match="does not define value"):
        written(tame_case(0), prsm.Loss())


def test_an_error_inside_a_compiled_epoch_reaches_the_caller():
    class Fails(Written):
        def derivative(self, t, y):
            if len(t) == 1:
                raise ZeroDivisionError("of the user's own")
            return super().derivative(t, y)

    with pytest.raises(ZeroDivisionError, match="user's own"):
        prsm.solve(written(tame_case(0), Fails("poisson")), "ss-prsm")


def test_a_formula_that_writes_to_its_arguments_changes_nothing():
    class InPlace(Written):
        def derivative(self, t, y):
            t -= y
            return t

    case = tame_case(0)
    case.check(prsm.solve(written(case, InPlace("squared"))))
