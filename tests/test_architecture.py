"""Imports run one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lpvctrl"
ROWS = {
    "common": 0,
    "data": 1,
    "controller": 1,
    "specs": 1,
    "analysis": 2,
    "synthesis": 3,
    "plot": 4,
    "export": 4,
    "examples": 4,
}
MODULES = [
    path for path in PACKAGE.rglob("*.py") if path not in (PACKAGE / "__init__.py", PACKAGE / "__main__.py")
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", [*ROWS, "top level"])
def test_a_folder_imports_only_from_rows_above_it(folder):
    for path in MODULES:
        own = path.relative_to(PACKAGE).parts[0]
        if (own if own in ROWS else "top level") != folder:
            continue
        for root, *rest in imports(path):
            assert root != "picos" or own == "synthesis", path
            if root == "lpvctrl" and rest[0] in ROWS and rest[0] != own:
                assert ROWS[rest[0]] < ROWS.get(own, 1), path
