"""Sphinx's settings for the manual."""

import prsm

project = "prsm"
release = prsm.__version__
html_title = f"prsm {release}"
copyright = "2026, the prsm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings have the types
napoleon_use_ivar = True
napoleon_use_rtype = False

# Of an estimator's inherited methods, these are scikit-learn's own, and its manual has them.
METHODS_WITH_METADATA = "fit predict score decision_function predict_proba predict_log_proba partial_fit"
ROUTING = [f"set_{method}_request" for method in METHODS_WITH_METADATA.split()]
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, RegressorMixin, ClassifierMixin, SelectorMixin, Warning",
    "exclude-members": ", ".join(["get_metadata_routing", "set_output", *ROUTING]),
}
