"""Imports run one way, and stay clear of what the package must not depend on."""

import ast
import importlib.util
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import sklearn_uncprop

ROOT = Path(sklearn_uncprop.__file__).parent
LAYERS = [
    *(
        "_typing",
        "_blocks",
        "_errors",
        "_containers",
        "_parallel",
        "_memory",
        "_drawing",
    ),
    *("_brief", "_durations", "_decay", "_effect", "_output_effects"),
    *("_estimate", "_refinement", "_positive", "_results", "_prediction_plot"),
    *("_marginals", "_inputs", "_targets", "_statistics"),
    *("_forms", "_first_order", "_readers", "_model"),
    *("_arguments", "_job", "_outcome", "_exact", "_sampling", "_surrogate"),
    *("_trees", "_answers", "_propagation", "_prediction", "_expansion"),
    *("_base", "_propagator", "_monte_carlo", "_function", "_plot"),
    *("_validation", "__init__"),
]


def imports(path, root=ROOT):
    package = ".".join(path.relative_to(root.parent).parent.parts)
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


def module_graph(root):
    """Map each module to those that it imports, in functions and for typing too."""
    paths = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root.parent).with_suffix("").parts
        paths[".".join(parts).removesuffix(".__init__")] = path

    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for names in imports(path, root):
            prefixes = [".".join(names[: i + 1]) for i in range(len(names))]
            *packages, target = [p for p in prefixes if p in paths] or [None]
            if target is not None:
                graph[module].add(target)
            # Packages on the way are run too, unless the importer is inside them.
            graph[module] |= {
                p for p in packages if not f"{module}.".startswith(f"{p}.")
            }
    return graph


def find_circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    graph = module_graph(ROOT)
    assert "sklearn_uncprop._forms.query" in graph["sklearn_uncprop._forms.form"]
    circle = find_circle(graph)
    assert not circle, " is imported by ".join(circle)


@pytest.mark.parametrize(
    "closing",
    [
        "from ..first import Name",
        "from .. import first",
        "import toy.first",
        "if TYPE_CHECKING:\n    from ..first import Name",
        "def later():\n    from toy.first import Name",
    ],
)
@pytest.mark.parametrize("where", ["third.py", "__init__.py"])
def test_a_circle_is_found(closing, where, tmp_path):
    root = tmp_path / "toy"
    (root / "inner").mkdir(parents=True)
    sources = {
        "__init__.py": "from .first import Name",
        "first.py": "from . import second",
        "second.py": "from .inner.third import Other",
        "inner/__init__.py": "from . import third",
        "inner/third.py": "import numpy",
    }
    for name, source in sources.items():
        (root / name).write_text(source)
    assert not find_circle(module_graph(root))

    (root / "inner" / where).write_text(closing)
    assert {"toy.first", "toy.second"} < set(find_circle(module_graph(root)))
