"""Measure how the time and memory of `ptjax.read` grow with the size of a file, in each format.

Each file is read in a child process, and the least CPU time of several is kept, so the figures
hold on a busy machine too. What a file of 200 samples takes is subtracted, as the cost of starting.
"""

import argparse
import json
import multiprocessing
import resource
import tempfile
import time
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import ptjax

SERIES, START, STEP = 100, 1_735_689_600, 3600
TSF_HEAD = "@attribute series_name string\n@attribute start date\n@frequency hourly\n@data\n"


def exports(samples: int) -> Iterator[tuple[str, str]]:
    """Yield the name of each format, and the same samples written in it."""
    times = [START + STEP * step for step in range(samples // SERIES)]
    y = np.random.default_rng(0).normal(20, 5, (SERIES, len(times))).round(2).tolist()
    fleet = {f"s{number}": values for number, values in enumerate(y)}
    rows = [(name, t, v) for name in fleet for t, v in zip(times, fleet[name], strict=True)]
    records = [f'{{"sensor":"{name}","time":{t},"value":{v}}}' for name, t, v in rows]
    yield "CSV", "sensor,time,value\n" + "".join(f"{name},{t},{v}\n" for name, t, v in rows)
    yield "JSON Lines", "\n".join(records)
    yield "JSON records", f"[{','.join(records)}]"
    yield "JSON arrays", json.dumps({"hourly": {"time": times} | fleet})
    result = [
        {"metric": {"sensor": name}, "values": [*zip(times, map(str, values), strict=True)]}
        for name, values in fleet.items()
    ]
    yield "Prometheus", json.dumps({"data": {"resultType": "matrix", "result": result}})
    yield "line protocol", "".join(f"air,sensor={name} t={v} {t}000000000\n" for name, t, v in rows)
    lines = (f"{name}:2025-01-01 00-00-00:{','.join(map(str, fleet[name]))}\n" for name in fleet)
    yield "tsf", TSF_HEAD + "".join(lines)


def write(folder: Path, samples: int) -> list[str]:
    folder.mkdir()
    for name, text in exports(samples):
        (folder / name).write_text(text)
    head, *rows = (folder / "CSV").read_text().splitlines()
    with zipfile.ZipFile(folder / "zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for start in range(0, len(rows), 10_000):
            archive.writestr(f"{start}.csv", "\n".join([head, *rows[start : start + 10_000]]))
    return sorted(path.name for path in folder.iterdir())


def cost(path: Path, samples: int) -> tuple[float, float]:
    """Return the CPU seconds of one read, and this process's peak memory in MB."""
    read, start = ptjax.read, time.process_time()
    assert len(read(path)) == samples
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200_000, help="of the smaller file")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    sizes = 2 * SERIES, options.samples, 10 * options.samples
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as top,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        # A child starts with its parent's peak, so the parent must not write the files itself.
        for size in sizes:
            names = pool.submit(write, Path(top, str(size)), size).result()
        print(f"{sizes[2]:,} samples, and the ratio to {sizes[1]:,}")
        for name in names:
            paths = [Path(top, str(size), name) for size in sizes]
            rounds = [[*pool.map(cost, paths, sizes)] for _ in range(options.rounds)]
            idle, *costs = np.min(rounds, axis=0)
            (seconds, peak), (slower, larger) = (
                costs[1] - idle,
                (costs[1] - idle) / (costs[0] - idle),
            )
            print(
                f"{name:<14}{paths[2].stat().st_size / 1e6:5.0f} MB file {seconds:6.2f} s "
                f"x{slower:<5.1f}{peak:6.0f} MB x{larger:.1f}"
            )


if __name__ == "__main__":
    main()
