"""The folders are layers: imports run one way, and what each hides stays hidden."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent / "python"
# From the bottom up. Those on one line do not import each other.
LAYERS = [
    {"prsmcore"},
    {"_base"},
    {"_design", "_losses", "_terms"},
    {"_model"},
    {"_hessians"},
    {"_certificate"},
    {"_methods"},
    {"_driver"},
    {"_api"},
    {"estimators", "plot", "_legacy"},
    {"prsm"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
SOLVER = ("_model", "_hessians", "_certificate", "_methods")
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
    assert ("prsm._methods.newton", "_model") in edges
    assert [(module, used) for module, used in edges if HEIGHT[used] >= HEIGHT[layer(module)]] == []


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
    assert found <= {"prsm._methods.proximal", "prsm._model.singletons"}
