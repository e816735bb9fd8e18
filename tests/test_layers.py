"""A layer imports only from those below it, also inside functions and for types."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import ptjax

PACKAGE = Path(ptjax.__file__).parent
LAYERS = ["errors", "progress", "text", "atomic", "datasets", "theory", "models", "engine"]
LAYERS += ["readers", "panel", "fleet", "checkpoint", "partitions", "forecaster", "job", "plots"]
LAYERS += ["cli", "__main__"]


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


def test_readers_know_nothing_of_models():
    assert ("ptjax", "errors") in used_by("readers")
    assert not used_by("readers") & {("ptjax", "models"), ("ptjax", "engine")}
    assert "jax" not in {name[0] for name in used_by("readers")}
