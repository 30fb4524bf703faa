"""Imports point down the list of layers and make no cycle, and only store/ speaks SQL."""

import ast
import functools
import graphlib
import re
from pathlib import Path

import pytest

import heliolinc_db

PACKAGE = Path(heliolinc_db.__file__).parent
LAYERS = [
    "__main__",
    "cli",
    "api",
    "jobs",
    "store",
    "report",
    "simulation",
    "formats",
    "known",
    "linking",
    "orbits",
    "sky",
]
DRIVERS = {"psycopg", "sqlalchemy", "alembic"}
SQL = re.compile(
    r"\b(SELECT|INSERT INTO|DELETE FROM|UPDATE \w+ SET|(CREATE|DROP|ALTER) [A-Z]+|WHERE|ORDER BY)\b"
    r"|\b(AND|OR|NOT) |\bIN \(|\bIS NULL\b"
)


def depth(name):
    """Modules at the top of the package that are no layer, such as errors.py, are the lowest."""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


@functools.cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


@pytest.fixture(scope="module", autouse=True)
def _forget_nodes():
    yield
    nodes_of.cache_clear()


def imports():
    """The file, its layer, and the parts of the name, for each import anywhere in the package."""
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in nodes_of(path):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield (
                        path,
                        "api" if layer == "__init__" else layer,
                        (prefix + alias.name).split("."),
                    )


def test_every_package_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


def test_imports_point_down():
    upward = [
        f"{path} imports {'.'.join(name)}"
        for path, layer, name in imports()
        if name[0] == "heliolinc_db" and name[1:] and depth(name[1]) < depth(layer)
    ]
    assert upward == []


def test_only_the_store_and_the_api_import_a_database_driver():
    assert {layer for _, layer, name in imports() if name[0] in DRIVERS} <= {"store", "api"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def test_no_modules_import_one_another_in_a_cycle():
    """Imports inside functions, and those for type checking, count too."""
    graph = {module_name(path): set() for path in PACKAGE.rglob("*.py")}
    for path, _, name in imports():
        whole = ".".join(name)
        graph[module_name(path)].add(whole if whole in graph else ".".join(name[:-1]))
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)  # or CycleError


def nodes_outside_the_store():
    for path in PACKAGE.rglob("*.py"):
        if not path.is_relative_to(PACKAGE / "store"):
            module = module_name(path)
            yield from ((module, node) for node in nodes_of(path))


def test_only_the_store_writes_sql():
    """Docstrings, and commands that are shown for the user to type, may quote it."""
    docstrings, found = set(), []
    for module, node in nodes_outside_the_store():
        if isinstance(node, ast.Expr):
            docstrings.add(node.value)
        elif isinstance(node, ast.Constant) and node not in docstrings:
            text = str(node.value)
            is_shown = (
                "heliolinc-db sql" in text or module == "heliolinc_db.cli.commands.linking.demo"
            )
            if SQL.search(text) and not is_shown:
                found.append(f"{module}, line {node.lineno}: {text}")
    assert found == []


def test_only_the_store_runs_sql():
    runs = {"execute", "executemany", "cursor", "copy_in", "copy_out", "scalar", "read_by_id"}
    callers = [
        f"{module}, line {node.lineno}"
        for module, node in nodes_outside_the_store()
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in runs
    ]
    assert callers == []


def test_commands_reach_a_database_only_through_the_api():
    """Upkeep is the exception: its server may have no schema, or that of another release."""
    ways_in = {"open_database", "persistently", "Connection", "connect"}
    second_paths = [
        f"{path} imports {'.'.join(name)}"
        for path, layer, name in imports()
        if layer == "cli" and name[-1] in ways_in and name[1] != "api"
        if path.parent.name != "upkeep"
    ]
    assert second_paths == []
