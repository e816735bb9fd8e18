import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import jax
import jaxlib
import numpy as np
import platformdirs
import pytest
from jax.experimental.compilation_cache import compilation_cache

import ptjax
from ptjax.engine import store

ARGUMENTS = (np.float32(3),)
posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs owners and modes")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs XDG's folders")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The store's folder, not made yet, in a home of the test's own."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("PTJAX_CACHE_DIR", str(tmp_path / "programs"))
    before = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True}
    for name, value in before.items():
        before[name] = jax.config.values[name]
        jax.config.update(name, value)
    yield tmp_path / "programs"
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def call(added, key="a"):
    """Return what the program adds: `added` if it was compiled now, else what was stored."""

    def build(name):
        return jax.jit(lambda x: [x + added]).lower(*ARGUMENTS).compile()

    return store.stored(build, ARGUMENTS, jax.devices("cpu")[:1], (key,))(*ARGUMENTS)[0] - 3


def test_a_key_is_built_once():
    assert [call(1), call(2), call(3, "b")] == [1, 1, 3]


@linux
def test_a_second_process_quietly_loads_what_the_first_compiled(tmp_path):
    code = """
import os, sys, jax
def settings():
    return jax.config.values, dict(os.environ)
before = settings()
import ptjax
if sys.argv[1] == "again":
    jax.stages.Lowered.compile = None
print(ptjax.run(ptjax.Naive(), [1.0, 2.0]).point[0, 1], settings() == before)
"""
    env = {k: v for k, v in os.environ.items() if "CACHE" not in k and "TF_CPP" not in k}
    env["JAX_PLATFORMS"] = "cpu"
    for turn in ("first", "again"):
        command = [sys.executable, "-c", code, turn]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("1.0 True\n", "")
    (program,) = (tmp_path / ".cache" / "ptjax" / "jax").iterdir()
    assert (program.parent.stat().st_mode & 0o777, program.stat().st_mode & 0o777) == (0o700, 0o600)


@linux
def test_the_folder_is_chosen_in_order(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "jax"))
    assert store.cache_folder() == folder
    monkeypatch.delenv("PTJAX_CACHE_DIR")
    assert store.cache_folder() == tmp_path / "jax"
    jax.config.update("jax_compilation_cache_dir", None)
    assert store.cache_folder() == tmp_path / "xdg" / "ptjax" / "jax"


def test_either_switch_turns_the_store_off(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call(1)
    monkeypatch.setenv("PTJAX_CACHE_DIR", "off")
    assert [call(2), call(3)] == [2, 3]
    monkeypatch.setenv("PTJAX_CACHE_DIR", str(folder))
    jax.config.update("jax_enable_compilation_cache", False)
    assert [call(4), call(5, "b")] == [4, 5]
    assert len(list(tmp_path.rglob("*"))) == 2  # the folder and the first program


@linux
def test_an_unusable_home_means_no_store(tmp_path, monkeypatch):
    monkeypatch.delenv("PTJAX_CACHE_DIR")
    (tmp_path / ".cache").touch()
    assert [call(1), call(2)] == [1, 2]
    monkeypatch.setenv("HOME", str(tmp_path / "absent"))
    assert [call(3), call(4)] == [3, 4]
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: Path("~/.cache"))
    assert store.cache_folder() is None
    assert [path.name for path in tmp_path.iterdir()] == [".cache"]


@posix
@pytest.mark.parametrize("mode", [0o720, 0o702])
def test_what_others_can_write_is_not_loaded(folder, mode):
    call(1)
    folder.chmod(mode)
    assert call(2) == 2
    folder.chmod(0o755)
    assert call(3) == 1
    next(folder.iterdir()).chmod(mode)
    assert call(4) == 4


@posix
def test_another_users_folder_is_not_used(monkeypatch):
    call(1)
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert store.cache_folder() is None
    assert call(2) == 2


def test_a_program_belongs_to_its_compiler_and_settings(monkeypatch):
    call(1)
    with jax.default_matmul_precision("highest"):
        assert call(2) == 2
    with jax.numpy_rank_promotion("raise"):
        assert call(3) == 3
    with jax.log_compiles():
        assert call(4) == 1
    monkeypatch.setattr(jaxlib, "__version__", "0.0")
    assert call(5) == 5
    monkeypatch.setattr(store, "_processor", lambda: "another")
    assert call(6) == 6


def test_a_program_belongs_to_the_source_that_is_running(folder, tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    monkeypatch.setattr(store, "_PACKAGE", tmp_path)
    monkeypatch.setattr(store, "IMPORTED_AT", time.time() + 3600)
    for version in (1, 2):
        (tmp_path / "models" / "drift.py").write_text(f"RATE = {version}")
        assert [call(version), call(9)] == [version, version]
    monkeypatch.setattr(store, "IMPORTED_AT", time.time() - 3600)  # so edited since
    assert [call(3), call(4, "b")] == [3, 4]
    assert len(list(folder.iterdir())) == 2


def test_a_users_model_is_not_stored(folder):
    @dataclass(frozen=True)
    class Biased(ptjax.Naive):
        def predict(self, state):
            return state.last + 1

    assert ptjax.run(Biased(), [1.0, 2.0]).point[0, 1] == 2
    assert not list(folder.glob("*"))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.read_bytes()[:-9],
        lambda path: b"",
        lambda path: store._checksum(path, b"[0]\nno program") + b"[0]\nno program",
    ],
    ids=["cut short", "empty", "unloadable"],
)
def test_a_damaged_program_is_made_again(folder, spoil):
    call(1)
    (path,) = folder.iterdir()
    path.write_bytes(spoil(path))
    assert [call(2), call(3)] == [2, 2]


def test_a_program_that_cannot_be_saved_still_runs(folder, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert call(1) == 1
    assert not list(folder.iterdir())


def test_the_least_recently_used_programs_are_evicted(folder, monkeypatch):
    call(1, "a"), call(1, "b")
    monkeypatch.setattr(store, "MAX_BYTES", 1.25 * sum(p.stat().st_size for p in folder.iterdir()))
    (other := folder / "ptjax-demo.png").write_bytes(bytes(10**6))
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    call(1, "a"), call(1, "c")
    assert [call(2, key) for key in "acb"] == [1, 1, 2]
    assert other.exists()


def test_an_edit_of_a_users_model_takes_effect_in_the_next_process(tmp_path):
    code = """
import dataclasses, polars as pl, ptjax
@dataclasses.dataclass(frozen=True)
class Biased(ptjax.Naive):
    def predict(self, state):
        return state.last + BIAS
df = pl.DataFrame({"unique_id": "a", "ds": range(40), "y": 1.0})
found = ptjax.Forecaster(Biased()).detect(df)
print(ptjax.run(Biased(), [1.0, 2.0]).point[0, 1], found["expected"][-1])
"""
    for bias, expected in (("1", "2.0 2.0\n"), ("5", "6.0 6.0\n")):
        (tmp_path / "job.py").write_text(code.replace("BIAS", bias))
        command = [sys.executable, tmp_path / "job.py"]
        assert subprocess.run(command, capture_output=True, text=True).stdout == expected


@linux
def test_root_makes_no_folder_in_another_users_home(tmp_path, monkeypatch):
    monkeypatch.delenv("PTJAX_CACHE_DIR")
    if os.geteuid() == 0:
        os.chown(tmp_path, 61_001, -1)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert (store.cache_folder(), list(tmp_path.iterdir())) == (None, [])
