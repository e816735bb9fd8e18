"""Limits of containers, on folders that stand in for the kernel's."""

import os

import psutil
import pytest

from ptjax import InputError, memory, quotas
from ptjax.engine.parallel import cores

V1_NONE = str(2**63 - 4096)


@pytest.fixture
def container(tmp_path, monkeypatch):
    def enter(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(quotas, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(quotas, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("PTJAX_MEMORY", raising=False)
    cached = quotas._groups, quotas.container_cores, memory._free, memory._installed
    for function in cached:
        function.cache_clear()
    yield enter
    for function in cached:
        function.cache_clear()


def quota(folder, micros):
    return {f"{folder}/cpu.cfs_quota_us": micros, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/job\n0::/", quota("cpu,cpuacct/job", "400000"), 4),
        ("3:cpuacct,cpu:/docker/name-on-the-host", quota("cpu", "500000"), 5),
        ("3:cpu:/", quota("cpu", "-1"), 64),
        ("not a group", {}, 64),
    ],
)
def test_cores_are_the_least_of_affinity_and_quotas(container, membership, files, expected):
    container(membership, files)
    assert cores() == expected


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "1000000", "memory.stat": "anon 400000\nfile 500000"}),
        ("0::/", {"memory.max": "max", "memory.high": "1000000", "memory.stat": "anon 400000"}),
        (
            "0::/pod/job",
            {
                "pod/job/memory.max": "max",
                "pod/memory.max": "1000000",
                "pod/memory.stat": "anon 300000\nshmem 100000",
            },
        ),
        (
            "4:memory:/docker/name-on-the-host",
            {
                "memory/memory.limit_in_bytes": "1000000",
                "memory/memory.stat": "rss 1\nshmem 1\ntotal_rss 400000\ntotal_cache 500000",
            },
        ),
    ],
)
def test_memory_is_what_the_container_has_left(container, membership, files):
    container(membership, files)
    assert memory.available() == 600_000
    memory.check_memory("This", 1_000_000, "")
    with pytest.raises(InputError, match="This would take"):
        memory.check_memory("This", 1_000_001, "")


def test_a_limit_counts_even_without_figures_of_use(container):
    container("0::/", {"memory.max": str(2**29)})
    assert memory._installed() == 2**29
    assert memory.available() < 2**29


def test_without_a_limit_memory_is_the_machines(container):
    container("4:memory:/", {"memory/memory.limit_in_bytes": V1_NONE})
    assert memory._installed() == psutil.virtual_memory().total


def test_the_user_may_allow_less(container, monkeypatch):
    container("0::/", {"memory.max": "1000000", "memory.stat": "anon 400000"})
    monkeypatch.setenv("PTJAX_MEMORY", "0.5 MB")
    assert memory.available() == 2**19
    monkeypatch.setenv("PTJAX_MEMORY", "1GB")
    assert memory.available() == 600_000
    monkeypatch.setenv("PTJAX_MEMORY", "plenty")
    with pytest.raises(InputError, match="PTJAX_MEMORY is 'plenty'"):
        memory.available()
