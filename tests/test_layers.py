"""A layer imports only from those below it, also inside functions and for types."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ptjax

PACKAGE = Path(ptjax.__file__).parent
LAYERS = [
    "text",
    "errors",
    "progress",
    "quotas",
    "memory",
    "timezones",
    "atomic",
    "datasets",
    "theory",
    "models",
    "engine",
]
LAYERS += [
    "codec",
    "readers",
    "panel",
    "fleet",
    "checkpoint",
    "partitions",
    "forecaster",
    "job",
    "analysis",
    "compression",
]
LAYERS += ["plots", "cli", "__main__"]


def imports(path):
    """The full names that a file imports. A name exported by the package counts as its module."""
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "ptjax":
            export = getattr(ptjax, node.attr)
            yield getattr(export, "__module__", getattr(export, "__name__", "ptjax"))


def used_by(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    return {tuple(name.split(".")[:2]) for path in paths for name in imports(path)}


def test_every_part_of_the_package_is_a_layer():
    parts = {path.relative_to(PACKAGE).with_suffix("").parts[0] for path in PACKAGE.rglob("*.py")}
    assert parts == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    above = {("ptjax", name) for name in LAYERS[LAYERS.index(layer) + 1 :]}
    assert not used_by(layer) & above


@pytest.mark.parametrize("layer", ["readers", "panel"])
def test_tables_know_nothing_of_models(layer):
    assert ("ptjax", "errors") in used_by(layer)
    assert not used_by(layer) & {("ptjax", "models"), ("ptjax", "engine")}
    assert "jax" not in {name[0] for name in used_by(layer)}


def test_the_codec_shares_no_arithmetic_with_the_models():
    paths = PACKAGE.glob("codec/*/*.py")
    shared = {name for path in paths for name in imports(path) if name.startswith("ptjax.models")}
    assert shared == {"ptjax.models.arithmetic.barrier"}


def test_commands_reach_the_work_through_the_public_interface():
    paths = PACKAGE.glob("cli/commands/*.py")
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    own = {name.split(".")[1] for name in modules if name.startswith("ptjax.")}
    assert own == {"cli", "plots", "progress"}
