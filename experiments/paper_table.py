"""Table I of the paper: mean squared errors, beside those of ptjax."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from jaxtyping import Float

import ptjax
from ptjax.engine.parallel import cores

Table = dict[str, dict[str, float]]  # by row, then by column

SAMPLES = 10_000
WARMUP = 100  # an E4 recording opens with a few wild values
DEPTHS = range(1, 6)
FAMILIES = {
    "tree": ptjax.PatternTree,
    "sequence": ptjax.PatternSequence,
    "linear": ptjax.LinearPredictor,
}
MODELS = {
    **{f"{name} {depth}": family(depth) for name, family in FAMILIES.items() for depth in DEPTHS},
    "last value": ptjax.Naive(),
}
PRINTED = {
    "Mackey-Glass": {
        "tree": [0.0011, 3.95e-4, 3.85e-4, 3.84e-4, 3.81e-4],
        "sequence": [0.0012, 6.15e-4, 6.17e-4, 6.11e-4, 5.95e-4],
        "linear": [0.0011, 0.0081, 0.0153, 0.0239, 0.0336],
    },
    "Heart rate": {
        "tree": [0.0101, 0.0057, 0.0055, 0.0054, 0.0054],
        "sequence": [0.0114, 0.0104, 0.0103, 0.0103, 0.0102],
        "linear": [0.2528, 0.3915, 0.3257, 0.3279, 0.3674],
    },
}


def recordings(folder: Path) -> dict[str, Float[np.ndarray, " time"]]:
    """Read the start of each recording that is as long as the paper's, named by its folder."""
    found = {}
    for path in sorted(folder.rglob("HR.csv")):
        y = ptjax.read(path)["y"].to_numpy()
        if len(y) >= SAMPLES:
            found[path.parent.relative_to(folder).as_posix()] = y[:SAMPLES]
    if not found:
        raise ptjax.InputError(
            f"{folder} holds no HR.csv of at least {SAMPLES:,} samples. "
            "Pass a folder of Empatica E4 recordings."
        )
    return found


def choose(names: list[str], wanted: str | None) -> str:
    """Return the recording whose name ends with `wanted`."""
    matches = [name for name in names if name.endswith(wanted or "S1_midterm1")]
    if wanted and not matches:
        raise ptjax.InputError(f"There is no recording {wanted}. Pass one of {', '.join(names)}.")
    return (matches or names)[0]


def errors(
    names: Iterable[str], y: Float[np.ndarray, "series time"], rate: int = 1, warmup: int = 0
) -> Float[np.ndarray, "model series"]:
    """The MSE of some of `MODELS`."""
    # Compiling is most of the work here, and it takes far longer for one program of all the models.
    with ThreadPoolExecutor(cores()) as pool:
        sweeps = pool.map(lambda name: ptjax.sweep(MODELS[name], y, rate, warmup), names)
        return np.stack([sweep.mse[0, 0] for sweep in sweeps])


def heart_rate(
    names: list[str],
    shown: str,
    whole: Float[np.ndarray, "model series"],
    warm: Float[np.ndarray, "model series"],
) -> dict[str, Table]:
    """Tabulate one recording's MSE, and the median without and with a warm-up."""
    median = f"Heart rate, median of {len(names)} recordings"
    return {
        f"Heart rate, {shown}": beside_paper("Heart rate", whole[:, names.index(shown)]),
        median: by_depth(np.median(whole, axis=1)),
        f"{median}, after a warm-up of {WARMUP}": by_depth(np.median(warm, axis=1)),
    }


def by_depth(mse: Float[np.ndarray, " model"]) -> Table:
    """Arrange the errors of `MODELS` with a row for each depth, window or order."""
    of = dict(zip(MODELS, mse.tolist(), strict=True))
    return {
        str(depth): {name: of[f"{name} {depth}"] for name in FAMILIES}
        | {"last value": of["last value"]}
        for depth in DEPTHS
    }


def beside_paper(data: str, mse: Float[np.ndarray, " model"]) -> Table:
    table: Table = {}
    for place, (depth, ours) in enumerate(by_depth(mse).items()):
        row = table[depth] = {}
        for name, value in ours.items():
            if name in PRINTED[data]:
                row[f"{name}, paper"] = PRINTED[data][name][place]
            row[name] = value
    return table


def markdown(table: Table) -> str:
    columns = list(next(iter(table.values())))
    lines = [["", *columns], ["---"] * (len(columns) + 1)]
    for name, row in table.items():
        lines.append([name, *(f"{v:.2e}" if v < 0.01 else f"{v:.4g}" for v in row.values())])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
