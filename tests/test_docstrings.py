"""Every public callable describes each of its arguments, and its example runs."""

import doctest
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import prsm
import prsmcore

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (prsm, prsm.estimators, prsm.plot, prsmcore)
    for name in module.__all__
}
METHODS = {
    f"{base.__name__}.{name}": getattr(base, name)
    for item in PUBLIC.values()
    for base in getattr(item, "__mro__", ())
    if base.__module__.startswith("prsm")
    for name in vars(base)
    if name[0] != "_" and not name.endswith("_request") and callable(getattr(base, name))
}


def section(item, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(item), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_arguments_and_results_are_described(name):
    item = (PUBLIC | METHODS)[name]
    arguments = [] if item is prsm.ConvergenceWarning else inspect.signature(item).parameters
    heads = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?$", section(item, "Parameters"), re.M)
    described = {argument for head in heads for argument in head.split(", ")}
    assert described == {key for key in arguments if key != "self" and key[0] != "_"}
    if not inspect.isclass(item) and inspect.signature(item).return_annotation is not None:
        assert section(item, "Returns")


@pytest.mark.filterwarnings("error::prsm.ConvergenceWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "prsm": prsm, "prsmcore": prsmcore}
    example = doctest.DocTestParser().get_doctest(
        section(PUBLIC[name], "Examples"), names, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted and not failed
