"""scikit-learn estimators over `prsm.solve`. Here `alpha` is the penalty's strength."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "prsm.estimators needs scikit-learn 1.6 or later: run `pip install scikit-learn`, "
        'or install the extra "prsm[sklearn]"'
    ) from error

from . import _regressors
from ._classifiers import PRSMClassifier, PRSMClassifierCV, SparseLogisticRegression
from ._regressors import (
    ElasticNet,
    FusedLasso,
    GroupLasso,
    Lasso,
    PRSMRegressor,
    QuantileRegressor,
)
from ._regressors_cv import ElasticNetCV, LassoCV, PRSMRegressorCV
from ._selection import SelectFromModel
from ._survival import CoxRegression
from ._tasks import MultiTaskElasticNet, MultiTaskLasso

__all__ = [
    "CoxRegression",
    "ElasticNet",
    "ElasticNetCV",
    "FusedLasso",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "MultiTaskElasticNet",
    "MultiTaskLasso",
    "PRSMClassifier",
    "PRSMClassifierCV",
    "PRSMRegressor",
    "PRSMRegressorCV",
    "QuantileRegressor",
    "SelectFromModel",
    "SparseLogisticRegression",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # so that pickles do not depend on the files

# Where the pickles of release 1.0 look for them
vars(_regressors).update(LassoCV=LassoCV, PRSMRegressorCV=PRSMRegressorCV)
