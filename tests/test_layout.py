"""The folders show the layers, and imports point one way."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MOST_MODULES = 14

# What each layer may import. A module belongs to the longest name that it starts with.
BELOW = {
    "_core": [],
    "_unpickle": ["_core"],
    "_autograd": ["_core"],
    "_data": ["_core"],
    "_solvers": ["_data", "_core"],
    "_tuning": ["_solvers", "_data", "_core"],
    "_input": ["_data", "_core"],
    "_estimators": ["_input", "_tuning", "_solvers", "_data", "_unpickle", "_core"],
    "": ["_estimators", "_input", "_autograd", "_solvers", "_data", "_unpickle", "_core"],
    "benchmarks.lpv": [],
    "benchmarks.harness.measure": [],
    "benchmarks.workloads": ["benchmarks.lpv", "benchmarks.harness.measure", ""],
    "benchmarks.harness": [""],
    "benchmarks": ["benchmarks.lpv", "benchmarks.workloads", "benchmarks.harness", ""],
    "reports.output": ["benchmarks.harness"],
    "reports.dashboard": ["reports.output", "benchmarks.harness"],
    "reports.paper": [
        *("reports.dashboard", "reports.output"),
        *("benchmarks.lpv", "benchmarks.workloads", "benchmarks.harness", ""),
    ],
    "reports": [
        *("reports.paper", "reports.dashboard", "reports.output"),
        *("benchmarks.workloads", "benchmarks.harness", ""),
    ],
}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    parts = parts if parts[0] == "multiridge" else ("multiridge", *parts)
    return ".".join(parts).removesuffix(".__init__")


FOLDERS = ("multiridge", "benchmarks", "reports")
MODULES = {module_name(path): path for top in FOLDERS for path in (ROOT / top).rglob("*.py")}


def imports(name):
    """Our modules that this one imports, also inside functions or for its annotations."""
    path, found = MODULES[name], set()
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            members = [f"{source}.{alias.name}" for alias in node.names]
            found |= {member if member in MODULES else source for member in members}
    return found & MODULES.keys()


def layer(name):
    inside = f"{name}.".removeprefix("multiridge.")
    return max((key for key in BELOW if not key or inside.startswith(f"{key}.")), key=len)


def may_import(own, other):
    allowed = [own, *BELOW[own]]
    return other in allowed or (
        other == "benchmarks.harness.measure" and "benchmarks.harness" in allowed
    )


def test_imports_follow_the_layers():
    edges = [(name, other) for name in MODULES for other in imports(name)]
    assert len(edges) > len(MODULES)
    assert [(a, b) for a, b in edges if not may_import(layer(a), layer(b))] == []


def test_imports_form_no_cycle():
    order = TopologicalSorter({name: imports(name) for name in MODULES}).static_order()
    assert set(order) == MODULES.keys()


@pytest.mark.parametrize("top", [*FOLDERS, "tests"])
def test_no_folder_is_crowded(top):
    sizes = Counter(path.parent for path in (ROOT / top).rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def logic(folder):
    """Its calls and operators, a count that packing lines cannot shrink."""
    kinds = ast.Call, ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.IfExp, ast.AugAssign
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / folder).rglob("*.py"))
    return sum(isinstance(node, kinds) for tree in trees for node in ast.walk(tree))


@pytest.mark.parametrize(("folder", "most"), [("multiridge/_core", 1400), ("multiridge", 7044)])
def test_the_logic_stays_small(folder, most):
    assert 0 < logic(folder) <= most


def test_the_kernel_stays_short():
    lines = (ROOT / "multiridge/_core/kernel.pyx").read_text("utf-8").splitlines()
    assert len(lines) <= 400 and max(map(len, lines)) <= 100
