"""Imports run one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "lpvctrl"
ORDER = [
    ["text"],
    ["errors"],
    ["common"],
    ["readers", "estimator"],
    ["fitting"],
    ["data", "controller", "specs"],
    ["analysis"],
    ["synthesis"],
    ["rate"],
    ["motion"],
    ["solving"],
    ["tuning", "feedforward"],
    ["plot", "export", "examples"],
    ["report"],
    ["shaping"],
    ["command"],
]
ROWS = {name: row for row, names in enumerate(ORDER) for name in names}
MODULES = [
    path for path in PACKAGE.rglob("*.py") if path not in (PACKAGE / "__init__.py", PACKAGE / "__main__.py")
]


def module_name(path, package):
    return ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")


def imports(path, package=PACKAGE):
    """Every name that a file imports, also in a function or under TYPE_CHECKING, split at its dots."""
    folder = ".".join(path.parent.relative_to(package.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), folder)
            yield from ([*source.split("."), alias.name] for alias in node.names)


def import_circle(package):
    """The modules of one import circle, or an empty list."""
    files = {module_name(path, package): path for path in package.rglob("*.py")}
    order = graphlib.TopologicalSorter()
    for name, path in files.items():
        for parts in imports(path, package):
            module = ".".join(parts)
            order.add(name, module if module in files else ".".join(parts[:-1]))
    try:
        order.prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_there_is_no_import_circle():
    assert import_circle(PACKAGE) == []


@pytest.mark.parametrize(
    "back",
    [
        "import pack.first",
        "from . import first",
        "from pack import A",
        "if TYPE_CHECKING:\n    from pack.first import A",
        "def late():\n    from .first import A",
    ],
)
def test_a_hidden_circle_is_found(tmp_path, back):
    package = tmp_path / "pack"
    package.mkdir()
    for name, text in (
        ("__init__", "from pack.first import A"),
        ("first", "from pack.second import B"),
        ("second", back),
    ):
        (package / f"{name}.py").write_text(text)
    assert {"pack.first", "pack.second"} <= set(import_circle(package))


def part(path):
    """The folder or top-level module that a file belongs to."""
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_every_folder_has_a_row():
    assert {part(path) for path in MODULES} == set(ROWS)


@pytest.mark.parametrize("folder", ROWS)
def test_a_folder_imports_only_from_rows_above_it(folder):
    for path in MODULES:
        if part(path) != folder:
            continue
        for root, *rest in imports(path):
            assert root != "picos" or folder in ("synthesis", "feedforward"), path
            if root == "lpvctrl" and folder not in ("command", *rest[:1]):  # the command is a user of it all
                assert ROWS[rest[0]] < ROWS[folder], path
