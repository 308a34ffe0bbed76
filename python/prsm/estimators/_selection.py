"""Feature selection by a fit's exact zeros."""

from typing import Any

import numpy as np
from sklearn import feature_selection


class SelectFromModel(feature_selection.SelectFromModel):
    """scikit-learn's selector, which by default keeps every column with a nonzero coefficient.

    The original keeps only those above the mean, unless it knows the estimator for a lasso. A
    table's categorical column is kept if any of its levels is.

    Parameters
    ----------
    estimator : estimator
        Any of `prsm.estimators`.
    threshold, prefit, norm_order, max_features, importance_getter
        As in scikit-learn.

    Examples
    --------
    >>> model = prsm.estimators.PRSMRegressor(penalty=prsm.L1(0.1), fit_intercept=False)
    >>> prsm.estimators.SelectFromModel(model).fit(np.eye(3), [9, 1, 0]).get_support()
    array([ True,  True, False])
    """

    def __init__(
        self,
        estimator: Any,
        *,
        threshold: Any = 1e-300,
        prefit: bool = False,
        norm_order: Any = 1,
        max_features: Any = None,
        importance_getter: Any = "auto",
    ) -> None:
        super().__init__(
            estimator,
            threshold=threshold,
            prefit=prefit,
            norm_order=norm_order,
            max_features=max_features,
            importance_getter=importance_getter,
        )

    def _get_support_mask(self) -> Any:
        mask = super()._get_support_mask()
        fitted: Any = getattr(self, "estimator_", self.estimator)
        schema = getattr(fitted, "_schema", None)
        if schema is None:
            return mask
        kept = (sides for name, sides in schema.features.items() if mask[schema.spans[name]].any())
        used = {side.column for sides in kept for side in sides}
        return np.array([name in used for name in fitted._columns(schema)])
