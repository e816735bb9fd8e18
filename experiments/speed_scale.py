"""Measure `ptjax forecast` from a folder of Parquet files, with the default model.

The command runs in a child process, whose peak memory is what the system reports for it.
Run it on an idle machine. The full size takes about 12 GB of the temporary folder.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from record import save
from timing import walks

HORIZON, SEASON = 24, 24
FILE_ROWS = 5_000_000


def write_fleet(folder: Path, series: int, samples: int, layout: str) -> None:
    """Write hourly float64 walks with a daily cycle, under text ids."""
    y = walks(series, samples)
    names = pl.select(pl.format("sensor-{}", pl.int_range(series).cast(pl.String).str.zfill(7)))
    total = series * samples
    order = np.random.default_rng(0).permutation(total) if layout == "shuffled" else None
    for start in range(0, total, FILE_ROWS):
        cells = np.arange(start, min(start + FILE_ROWS, total))
        if layout == "by-time":
            hour, row = np.divmod(cells, series)
        else:
            row, hour = np.divmod(cells if order is None else order[cells], samples)
        columns = {
            "unique_id": names.to_series().gather(row),
            "ds": np.datetime64("2025-01-01", "us") + hour.astype("m8[h]"),
            "y": y[row, hour] + 10 * np.sin(2 * np.pi * hour / SEASON),
        }
        pl.DataFrame(columns).write_parquet(folder / f"{start // FILE_ROWS:04}.parquet")


def run(*arguments: str | Path) -> dict[str, float]:
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "ptjax", *arguments])
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(child.returncode)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": time.perf_counter() - start, "peak GiB": peak / 2**30}


def measure(options: argparse.Namespace, layout: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "input")).mkdir()
        # A child's peak starts from its parent's size, so the input is made elsewhere.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(write_fleet, (folder, options.series, options.samples, layout))
        output, state = Path(name, "forecasts.parquet"), Path(name, "fleet.ptjax")
        kept = ("--state", state) if options.state else ()
        figures = run("forecast", folder, "--horizon", str(HORIZON), "--output", output, *kept)
        finite = pl.scan_parquet(output).select(pl.nth(2).is_finite().sum()).collect().item()
        assert finite == options.series * HORIZON
    return figures | {"ns a sample": figures["seconds"] * 1e9 / options.series / options.samples}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1_000_000)
    parser.add_argument("--samples", type=int, default=200)
    layouts = ["by-id", "by-time", "shuffled"]
    parser.add_argument("--layouts", nargs="+", choices=layouts, default=layouts[:2])
    parser.add_argument("--state", action="store_true", help="also write a checkpoint")
    parser.add_argument("--output", type=Path, default=Path("results/speed_scale.json"))
    options = parser.parse_args()
    results = {}
    for layout in options.layouts:
        results[layout] = figures = measure(options, layout)
        print(f"{layout}:", ", ".join(f"{value:,.2f} {name}" for name, value in figures.items()))
    save(options.output, vars(options), results, "polars")


if __name__ == "__main__":
    main()
