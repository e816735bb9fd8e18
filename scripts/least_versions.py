"""Print pip constraints that pin each requirement of pyproject.toml to its lower bound."""

import re
import tomllib
from pathlib import Path
from typing import Any

_BOUND = re.compile(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?")


def constraints(project: dict[str, Any]) -> list[str]:
    extras = project["optional-dependencies"].values()
    requirements = [*project["dependencies"], *(one for extra in extras for one in extra)]
    bounds = filter(None, map(_BOUND.fullmatch, requirements))
    return [f"{bound[1]}=={bound[2]}{bound[3] or ''}" for bound in bounds]


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    print(*constraints(tomllib.loads(text)["project"]), sep="\n")
