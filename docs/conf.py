"""Sphinx's settings for the manual."""

import prsm

project = "prsm"
release = prsm.__version__
html_title = f"prsm {release}"
copyright = "2026, the prsm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["wide.css"]
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings have the types
napoleon_use_ivar = True
napoleon_use_rtype = False

# Methods that come from these classes are described there, or in scikit-learn's own manual.
BASES = "Penalty, BaseException, BaseEstimator, RegressorMixin, ClassifierMixin"
BASES += ", SelectFromModel, SelectorMixin"
ROUTED = "fit predict score decision_function predict_proba predict_log_proba partial_fit"
ROUTING = ["get_metadata_routing", *(f"set_{method}_request" for method in ROUTED.split())]
autodoc_default_options = {
    "members": True,
    "inherited-members": BASES,
    "exclude-members": ", ".join(["set_output", *ROUTING]),
}
