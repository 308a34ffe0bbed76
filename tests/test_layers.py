"""The folders are layers: imports run one way, and what each hides stays hidden."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import prsm

ROOT = Path(__file__).parent.parent / "python"
# From the bottom up. Those on one line do not import each other.
LAYERS = [
    {"prsmcore"},
    {"_base"},
    {"_design", "_losses", "_terms"},
    {"_model"},
    {"_hessians"},
    {"_certificate"},
    {"_engines"},
    {"_driver"},
    {"_analysis"},
    {"_api"},
    {"estimators", "plot", "_legacy"},
    {"prsm"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
SOLVER = ("_model", "_hessians", "_certificate", "_engines")
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def layer(module):
    package, *rest = module.split(".")
    return rest[0] if package == "prsm" and rest else package


def imports(module):
    path = MODULES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = (f"{source}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else source for name in names)


def test_imports_run_downwards():
    edges = {
        (module, layer(imported))
        for module in MODULES
        for imported in imports(module)
        if imported.startswith("prsm") and layer(imported) != layer(module)
    }
    assert ("prsm._engines.splitting.newton", "_model") in edges
    assert [(module, used) for module, used in edges if HEIGHT[used] >= HEIGHT[layer(module)]] == []


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) & MODULES.keys() - {"prsmcore"} for module in MODULES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(MODULES)


@pytest.mark.parametrize("engine", ["splitting", "direct", "signal"])
def test_the_engines_do_not_import_each_other(engine):
    own = [module for module in MODULES if module.startswith(f"prsm._engines.{engine}")]
    used = (
        re.match(r"prsm._engines.(splitting|direct|signal)", m) for o in own for m in imports(o)
    )
    assert {match[1] for match in used if match} == {engine}


def classes(folder, *suffixes):
    paths = (path for suffix in suffixes for path in folder.rglob(f"*.{suffix}"))
    pattern = r"^\s*(?:cdef )?(?:class|struct|enum) (\w+)"
    return Counter(name for p in paths for name in re.findall(pattern, p.read_text("utf-8"), re.M))


def test_a_class_shares_its_name_only_with_its_kernel():
    python, kernels = classes(ROOT, "py"), classes(ROOT.parent / "prsmcore", "pyx", "pxi")
    assert max(python.values()) == max(kernels.values()) == 1
    losses = {"Squared", "Logistic", "Huber", "SquaredHinge", "Poisson", "Gamma", "Tweedie"}
    losses |= {"NegativeBinomial"}
    assert python.keys() & kernels.keys() == {"Separable", "Groups", "Pair", *losses}


def test_nothing_compares_the_name_of_a_loss():
    names = "|".join(prsm._losses.base.LOSSES)
    pattern = rf'(==|!=|\bin) [(\[{{]?"({names})"|loss\.name (==|!=|in |not in)'
    assert [m for m, path in MODULES.items() if re.search(pattern, path.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("pattern", "layers"),
    [
        pytest.param(r"isinstance\(|issparse\(|\.sparse\b(?! as| import|\.)", SOLVER, id="class"),
        pytest.param(r"\[:? ?(\w+\.)*p( \+ 1)?( ?:)?\]", (*SOLVER, "_driver"), id="intercept"),
    ],
)
def test_the_solver_asks_neither_for_a_class_nor_for_the_intercepts_index(pattern, layers):
    found = {
        module
        for module, path in MODULES.items()
        if layer(module) in layers and re.search(pattern, path.read_text("utf-8"))
    }
    # One reads the user's own S and T, and the other tells a slice from an array.
    assert found <= {"prsm._engines.splitting.proximal", "prsm._model.singletons"}
