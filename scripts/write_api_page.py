"""Write docs/api.md from the docstrings of all that is public."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import ptjax

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
OPENING = """# API reference

`python scripts/write_api_page.py` makes this page from the docstrings, so edit those.
The fields and columns of results are listed in `tests/public.txt`.
"""
WITH_METHODS = ptjax.Forecaster, ptjax.Files, ptjax.LazyTable


def entries(module: ModuleType) -> Iterator[str]:
    yield f"## {module.__name__}"
    exports = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    for name, export in exports.items():
        if not inspect.ismodule(export):
            yield from entry(name, export)
        if export in WITH_METHODS:
            for method, value in vars(export).items():
                if not (method.startswith("_") or isinstance(value, str | bool)):
                    yield from entry(f"{name}.{method}", getattr(export, method, value))
    for export in filter(inspect.ismodule, exports.values()):
        yield from entries(export)


def entry(name: str, value: Any) -> Iterator[str]:
    yield f"### {name}"
    is_result = value in (ptjax.InputError, ptjax.InputWarning, ptjax.LazyTable)
    if callable(value) and not is_result:
        given = (one for one in inspect.signature(value).parameters.values() if one.name != "self")
        plain = inspect.Signature([one.replace(annotation=one.empty) for one in given])
        yield f"`{name}{plain}`"
    for paragraph in (inspect.getdoc(value) or "").split("\n\n"):
        if ">>>" not in paragraph:  # the examples stay in the docstrings, where they are run
            yield as_markdown(paragraph)


def as_markdown(paragraph: str) -> str:
    """Turn a section such as "Args:" into a list."""
    heading, _, body = paragraph.partition("\n")
    if not re.fullmatch(r"[A-Z][a-z]+:", heading):
        return paragraph
    if heading == "Returns:":
        return f"Returns: {' '.join(body.split())}"
    items = re.sub(r"\n {8,}", " ", body)
    return f"{heading}\n\n" + re.sub(r"(?m)^ +(\w+):", r"- `\1`:", items)


def page() -> str:
    return "\n\n".join([OPENING.strip(), *filter(None, entries(ptjax))]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
