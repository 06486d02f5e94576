"""Imports run one way, and stay clear of what the package must not depend on."""

import ast
import importlib.util
from pathlib import Path

import pytest

import sklearn_uncprop

ROOT = Path(sklearn_uncprop.__file__).parent
LAYERS = [
    *("_typing", "_errors", "_containers", "_parallel", "_marginals", "_inputs"),
    "_effect",
    *("_forms", "_readers", "_results", "_call", "_exact", "_sampling", "_surrogate"),
    *("_answers", "_expansion"),
    *("_base", "_propagator", "_monte_carlo", "_function", "_plot", "__init__"),
]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(name, package).split(".")
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(ROOT.rglob("*.py")), ids=lambda path: str(path.relative_to(ROOT))
)
def test_imports(path):
    layer = path.relative_to(ROOT).parts[0].removesuffix(".py")
    for package, *names in imports(path):
        if package == "sklearn_uncprop":
            assert LAYERS.index(names[0]) <= LAYERS.index(layer)
        else:
            assert not any(name.startswith("_") for name in names)
            assert package != "sklearn" or layer != "_forms"
