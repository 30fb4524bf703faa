"""Imports point down the list of layers, and only store/ knows of a database driver."""

import ast
from pathlib import Path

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


def depth(name):
    """Modules at the top of the package that are no layer, such as errors.py, are the lowest."""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def imports():
    """The file, its layer, and the parts of the name, for each import anywhere in the package."""
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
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
