"""Measure the size and speed of ptjax.compress beside pcodec, Parquet with zstd, and gzip of CSV.

Each is given the samples alone, without padding, ids or times, and must give back every value.
Speed is in millions of samples a second, after a first call that may compile.
"""

import argparse
import gzip
import io
import lzma
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from pcodec import ChunkConfig, standalone
from record import save
from timing import race, walks

import ptjax

Samples = Float[np.ndarray, " sample"]
_LZMA_ROWS = 64


class Fleet(NamedTuple):
    y: Float[np.ndarray, "series time"]
    lengths: Int[np.ndarray, " series"]
    season: int | None

    @classmethod
    def load(cls, path: Path) -> "Fleet":
        with np.load(path) as file:
            return cls(file["y"], file["lengths"], int(file["season"]) or None)

    def samples(self, y: Float[np.ndarray, "series time"]) -> Samples:
        return y[np.arange(y.shape[1]) < self.lengths[:, None]]


class Codec(NamedTuple):
    encode: Callable[[], list[bytes]]
    decode: Callable[[list[bytes]], Any]
    samples: Callable[[Any], Samples] = np.asarray  # of what was decoded. This is not timed.


def codecs(fleet: Fleet) -> dict[str, Codec]:
    rows = [row[:length].copy() for row, length in zip(fleet.y, fleet.lengths, strict=True)]
    table, config = pl.DataFrame({"y": np.concatenate(rows)}), ChunkConfig(compression_level=12)

    def parquet() -> list[bytes]:
        table.write_parquet(file := io.BytesIO(), compression="zstd")
        return [file.getvalue()]

    return {
        "ptjax": Codec(
            lambda: [ptjax.compress(*fleet)],
            lambda blobs: ptjax.decompress(*blobs),
            fleet.samples,
        ),
        "pcodec": Codec(
            lambda: [standalone.simple_compress(row, config) for row in rows if len(row)],
            lambda blobs: [*map(standalone.simple_decompress, blobs)],
            np.concatenate,
        ),
        "Parquet": Codec(parquet, lambda blobs: pl.read_parquet(*blobs)["y"]),
        "gzip": Codec(
            lambda: [gzip.compress(table.write_csv().encode(), 6)],
            lambda blobs: pl.read_csv(gzip.decompress(*blobs), schema=table.schema)["y"],
        ),
    }


def measure(fleet: Fleet, rounds: int) -> dict[str, dict[str, float]]:
    """Return the `bytes` of each codec, and its speed to `compress` and to `decompress`."""
    samples, found = fleet.samples(fleet.y), {}
    for name, codec in codecs(fleet).items():
        blobs = codec.encode()
        np.testing.assert_array_equal(codec.samples(codec.decode(blobs)), samples, name)
        ways = {"compress": codec.encode, "decompress": partial(codec.decode, blobs)}
        speeds = {way: len(samples) / one.seconds / 1e6 for way, one in race(ways, rounds).items()}
        found[name] = {"bytes": sum(map(len, blobs)), **speeds}
    return found


def beside_lzma(dtype: str, side: int, rounds: int) -> dict[str, float]:
    """Return speeds on a square array with two decimals, and on a tenth of its rows."""
    y = walks(side, side).astype(np.float64).round(2).astype(dtype)
    sample = y[:: max(side // _LZMA_ROWS, 1)].copy()
    ways, sizes = {"lzma": partial(lzma.compress, sample.tobytes())}, {"lzma": sample.size}
    for part, own in (("", y), (" a tenth", y[: side // 10])):
        ways[f"compress{part}"] = partial(ptjax.compress, own)
        ways[f"decompress{part}"] = partial(ptjax.decompress, ptjax.compress(own))
        sizes[f"compress{part}"] = sizes[f"decompress{part}"] = own.size
    return {name: sizes[name] / one.seconds / 1e6 for name, one in race(ways, rounds).items()}


def show(title: str, corner: str, rows: dict[str, dict[str, str]]) -> None:
    header = [corner, *next(iter(rows.values()))]
    lines = [header, ["---"] * len(header), *([name, *row.values()] for name, row in rows.items())]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")


def show_fleets(results: dict[str, dict[str, dict[str, float]]]) -> None:
    means = {
        codec: {key: geometric_mean(one[codec][key] for one in results.values()) for key in keys}
        for codec, keys in next(iter(results.values())).items()
    }
    sizes, speeds = {}, {}
    for name, found in (results | {"geometric mean": means}).items():
        sizes[name] = {codec: f"{own['bytes']:,.0f}" for codec, own in found.items()}
        sizes[name]["ptjax / pcodec"] = f"{found['ptjax']['bytes'] / found['pcodec']['bytes']:.3f}"
        speeds[name] = {
            codec: f"{own['compress']:.1f} / {own['decompress']:.1f}"
            for codec, own in found.items()
        }
    show("Bytes", "fleet", sizes)
    show("Millions of samples a second, to compress / to decompress", "fleet", speeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder of .npz fleets")
    parser.add_argument("--fleets", nargs="+", help="by default, all")
    parser.add_argument("--side", type=int, default=4096, help="of the array beside lzma, or 0")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("results/compression.json"))
    options = parser.parse_args()
    folder = options.data / "fleets" if (options.data / "fleets").is_dir() else options.data
    names = options.fleets or sorted(path.stem for path in folder.glob("*.npz"))
    if not names:
        parser.error(f"{folder} holds no .npz file")

    fleets = {name: measure(Fleet.load(folder / f"{name}.npz"), options.rounds) for name in names}
    show_fleets(fleets)
    types = ("float64", "float32") if options.side else ()
    square = {dtype: beside_lzma(dtype, options.side, options.rounds) for dtype in types}
    if square:
        rows = {
            dtype: {way: f"{own:.2f} ({own / found['lzma']:.1f})" for way, own in found.items()}
            for dtype, found in square.items()
        }
        shape = f"{options.side:,} x {options.side:,}"
        show(f"Millions of samples a second on {shape} (and times that of lzma)", "type", rows)
    save(options.output, vars(options), {"fleets": fleets, "square": square}, "pcodec", "polars")


if __name__ == "__main__":
    main()
