import re
import runpy
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
constraints = runpy.run_path(str(ROOT / "scripts" / "least_versions.py"))["constraints"]


def test_a_lower_bound_becomes_a_pin():
    project = {
        "dependencies": [
            "a>=1.2,!=1.3",
            "b!=2; python_version >= '3.12'",
            "c<9,>=3; os_name == 'nt'",
        ],
        "optional-dependencies": {"more": ["d[x,y]>=2025.1", "e"]},
    }
    assert constraints(project) == ["a==1.2", "c==3; os_name == 'nt'", "d==2025.1"]


def test_every_dependency_has_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["cluster"]
    pinned = {pin.partition("==")[0] for pin in constraints(project)}
    # JAX brings ml-dtypes, and ptjax only rules out one version of it.
    assert {re.match(r"[\w-]+", one)[0] for one in needed} - pinned == {"ml-dtypes"}
