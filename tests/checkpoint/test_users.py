"""One checkpoint that several users take turns at."""

import os
import stat
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import polars as pl
import pytest

import ptjax
from ptjax import Forecaster, InputError, Naive
from ptjax.checkpoint import store

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="needs to change users")

ROOT, ANN, BOB, TEAM = 0, 61_001, 61_002, 61_000

# The first turn is root's, in a folder of its own, and loads the modules that others cannot read.
TURNS = """
import os, sys, tempfile
import polars as pl, ptjax

def turn(path):
    with ptjax.resume(path, ptjax.Naive(), 1) as fleet:
        now = fleet.predict(1)["ds"][0] if fleet.models else 0
        fleet.update(pl.DataFrame({"unique_id": ["a"], "ds": [now], "y": [1.0]}))
    return now

with tempfile.TemporaryDirectory() as folder:
    for _ in range(3):
        turn(folder + "/state")
for line in sys.stdin:
    user, group, umask, path = line.split(maxsplit=3)
    os.setgroups([int(group)]), os.umask(int(umask)), os.setegid(int(user)), os.seteuid(int(user))
    try:
        print(turn(path.strip()), flush=True)
    except ptjax.InputError as error:
        print(error, flush=True)
    os.seteuid(0), os.setegid(0)
"""


@pytest.fixture(scope="module")
def turn():
    """Add one sample as some user, and return its time or the error."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", TURNS], **pipes) as job:

        def run(user, path, umask=0o022):
            print(user, TEAM, umask, path, file=job.stdin, flush=True)
            return job.stdout.readline().strip()

        yield run


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory() as name:  # others may not enter pytest's own
        yield Path(name)


def give(path, user, group, mode):
    os.chown(path, user, group)
    path.chmod(mode)


def access(path):
    status = path.stat()
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


def saved(path):
    Forecaster(Naive()).fit(pl.DataFrame({"unique_id": "a", "ds": [0, 1], "y": 1.0})).save(path)
    return path


@as_root
@pytest.mark.parametrize("mode", [0o775, 0o2770], ids=["plain", "setgid"])
@pytest.mark.parametrize("umask", [0o022, 0o027])
def test_two_users_of_a_group_take_turns(turn, folder, mode, umask):
    give(folder, ROOT, TEAM, mode)
    times = [turn(user, folder / "state", umask) for user in (ANN, BOB, ANN, ROOT, BOB)]
    assert times == ["0", "1", "2", "3", "4"]
    assert access(folder / "state") == (BOB, TEAM, 0o666 & ~umask)


@as_root
@pytest.mark.parametrize("first", [ANN, ROOT])
def test_a_save_as_root_leaves_a_private_checkpoint_to_its_owner(turn, folder, first):
    give(folder, ANN, ANN, 0o700)
    assert [turn(user, folder / "state", 0o077) for user in (first, ROOT, ANN)] == ["0", "1", "2"]
    assert access(folder / "state")[::2] == (ANN, 0o600)


@as_root
def test_a_group_that_cannot_be_kept_passes_no_rights_to_another(turn, folder):
    give(folder, ANN, ANN, 0o700)
    turn(ANN, folder / "state")
    give(folder / "state", ANN, BOB, 0o664)
    assert turn(ANN, folder / "state") == "1"
    assert access(folder / "state") == (ANN, ANN, 0o644)


@as_root
def test_a_lock_file_that_cannot_be_read_is_named(turn, folder):
    give(folder, ANN, ANN, 0o700)
    (folder / "state.lock").touch(0o600)
    assert turn(ANN, folder / "state").endswith("state.lock while no job is running.")


def test_the_lock_file_is_open_to_the_folders_group_whatever_the_umask(tmp_path):
    tmp_path.chmod(0o770)
    before = os.umask(0o077)
    try:
        with store.locked(tmp_path / "state"):
            assert access(tmp_path / "state.lock")[2] == 0o664
    finally:
        os.umask(before)


def test_a_lock_file_that_can_only_be_read_still_keeps_jobs_apart(tmp_path, monkeypatch):
    class Denied(filelock.FileLock):
        def acquire(self, *_, **__):
            raise PermissionError

    path, other = saved(tmp_path / "state"), filelock.FileLock(tmp_path / "state.lock")
    monkeypatch.setattr(filelock, "FileLock", Denied)
    monkeypatch.setattr(store, "PATIENCE", 0)
    with other, pytest.raises(InputError, match="Another job has held"):
        saved(path)
    (tmp_path / "state.lock").touch()
    with ptjax.resume(path) as fleet, ThreadPoolExecutor(1) as thread:
        fleet.update(pl.DataFrame({"unique_id": "a", "ds": [2], "y": 5.0}))
        assert isinstance(thread.submit(other.acquire, timeout=0).exception(), filelock.Timeout)
    assert Forecaster.load(path).predict(1).row(0) == ("a", 3, 5.0)
