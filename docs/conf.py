"""Sphinx's settings for the manual."""

project = html_title = "prsm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings have the types
napoleon_use_ivar = True
napoleon_use_rtype = False
