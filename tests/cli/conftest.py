import os
import re
import subprocess
import sys
from typing import NamedTuple

import pytest

from ptjax.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def ptjax(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, in an empty folder, leaving JAX's settings alone."""
    monkeypatch.chdir(tmp_path)
    for name, module in list(sys.modules.items()):
        if name.startswith("ptjax.cli.") and hasattr(module, "keep_compiled_programs"):
            monkeypatch.setattr(module, "keep_compiled_programs", lambda: None)

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m ptjax` with a home and a cache of its own."""
    env = {name: value for name, value in os.environ.items() if not re.search("CACHE|TF_CPP", name)}
    env |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}

    def start(*args, python=()):
        command = [sys.executable, *python, "-m", "ptjax", *map(str, args)]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, env=env, cwd=tmp_path, text=True, stdout=pipe, stderr=pipe)

    return start


@pytest.fixture
def meters(tmp_path):
    path = tmp_path / "meters.csv"
    rows = [f"{name},2025-01-01 {h:02}:00,{h % 3}" for name in ("007", "7") for h in range(12)]
    path.write_text("\n".join(["unique_id,ds,y", *rows]))
    return path


@pytest.fixture
def terminal(ptjax, monkeypatch):
    def run(*args):
        monkeypatch.setenv("COLUMNS", "80")
        for stream in (sys.stdout, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True)
        return ptjax(*args)

    return run
