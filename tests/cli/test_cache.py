import os
from types import SimpleNamespace

import jax
import pytest

from ptjax.cli import cache
from ptjax.engine import store


def changed_settings(home, gpu=True, variable="", **own):
    values = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True, **own}
    changed = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", raising=False)
        patch.setenv("PTJAX_CACHE_DIR", variable)
        patch.setenv("XDG_CACHE_HOME", str(home))
        patch.setattr(store.platformdirs, "user_cache_path", lambda *_, **__: home)
        patch.setattr(cache, "find_spec", lambda name: gpu and name == "jax_plugins")
        patch.setattr(jax, "config", SimpleNamespace(values=values, update=changed.__setitem__))
        cache.keep_compiled_programs()
    return changed


def test_with_a_gpu_even_quick_compiles_are_kept_in_a_private_folder(tmp_path):
    assert changed_settings(tmp_path) == {
        "jax_compilation_cache_dir": str(tmp_path / "jax"),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    assert (tmp_path / "jax").stat().st_mode & 0o077 == 0


def test_without_a_gpu_jax_keeps_no_second_copy(tmp_path):
    assert not changed_settings(tmp_path, gpu=False)


def test_the_users_own_setting_wins(tmp_path):
    assert not changed_settings(tmp_path, jax_compilation_cache_dir="elsewhere")
    assert not changed_settings(tmp_path, jax_enable_compilation_cache=False)
    assert not changed_settings(tmp_path, variable="off")
    assert not list(tmp_path.iterdir())
    changed = changed_settings(tmp_path, variable=str(tmp_path / "own"))
    assert changed["jax_compilation_cache_dir"] == str(tmp_path / "own")


def test_an_unusable_folder_is_no_error(tmp_path):
    (tmp_path / "file").touch()
    assert not changed_settings(tmp_path / "file")


def test_the_oldest_of_jaxs_own_files_are_evicted(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 250)
    (folder := tmp_path / "jax").mkdir(0o700)
    names = ["notes", *(f"jit_ptjax-{digit * 64}-cache" for digit in "012")]
    for age, name in enumerate(names):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (age, age))
    changed_settings(tmp_path)
    assert sorted(path.name for path in folder.iterdir()) == [*names[2:], "notes"]
