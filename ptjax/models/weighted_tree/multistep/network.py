"""The network that turns the experts' forecasts into quantiles. pretrain.py trains it."""

from functools import cache
from importlib.resources import files
from statistics import NormalDist

import numpy as np
from jaxtyping import Array, Float

from ptjax.models import xp
from ptjax.models.arithmetic import barrier, clip, sigmoid
from ptjax.models.weighted_tree.multistep.inputs import Inputs, Rows
from ptjax.models.weighted_tree.multistep.window import product

Weights = dict[str, Float[Array, "..."]]

KNOTS = np.array([0.005, 0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975, 0.995])
_KNOBS = 7
CONTROLS = _KNOBS + len(KNOTS) - 1  # the outputs that follow the experts' weights
MEDIAN = len(KNOTS) // 2
_Z = np.array([NormalDist().inv_cdf(knot) for knot in KNOTS], np.float32)
_BELOW = np.tri(len(KNOTS), len(KNOTS) - 1, k=-1)  # the gaps that lie below each knot


@cache
def trained() -> Weights:
    """Return the weights that come with ptjax."""
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as arrays:
        return {name: array.astype(np.float32) for name, array in arrays.items()}


def encode(
    weights: Weights, features: Float[Array, "series feature"]
) -> Float[Array, "hidden series"]:
    """Return what a series' description adds to the first layer, at every horizon."""
    hidden = _relu(_layer(weights, "describe", features.T))
    return _layer(weights, "context", hidden + _relu(_layer(weights, "digest", hidden)))


def knots(
    weights: Weights, context: Float[Array, "hidden series"], inputs: Inputs, widen: float = 1
) -> Rows:
    """Return the quantiles at `KNOTS`, in the inputs' unit and from their centre."""
    hidden = _relu(_layer(weights, "first", inputs.features) + context[..., None])
    for name in ("second", "third"):
        hidden = hidden + _relu(_layer(weights, name, hidden))
    outputs = _layer(weights, "output", hidden)
    logits, controls, gaps = xp.split(outputs, len(inputs.experts) + np.array([0, _KNOBS]))
    shift, own, shared, seasonal, floor, ceiling, sticking = controls
    low, high, last, phase_spread = inputs.marks

    shares = barrier(xp.exp(xp.clip(2 * (logits - inputs.penalties), -30, 30)))
    total = shares.sum(axis=0)
    mixture = (shares * inputs.experts).sum(axis=0) / total
    disagreement = (shares * xp.abs(inputs.experts - mixture[None])).sum(axis=0) / total
    scale = xp.exp(xp.clip(2 * own - 0.5, -10, 5))
    scale = scale + disagreement * sigmoid(shared - 1) + phase_spread * sigmoid(seasonal - 3)
    offsets = product((_BELOW - _BELOW[MEDIAN]) * np.diff(_Z), xp.exp(xp.clip(gaps, -10, 5)))
    values = (mixture + scale * shift / 2)[None] + widen * scale[None] * offsets

    # Where a value tends to stay as it is, the quantiles that are near it can be drawn onto it.
    values = values - clip(
        values - last[None], (scale * xp.exp(xp.clip(2 * sticking - 3, -10, 2)))[None]
    )
    # Where a sensor saturates, the network can stop the quantiles at the least or greatest sample.
    values = values + sigmoid(3 * floor - 1)[None] * _relu(low[None] - values)
    return values - sigmoid(3 * ceiling - 1)[None] * _relu(values - high[None])


def quantiles(knots: Rows, z: Float[Array, " quantile"]) -> Rows:
    """Interpolate linearly in the normal quantile `z`. Beyond the knots, tails are exponential."""
    edge = float(_Z[-1])
    z = z.astype(np.float32)
    z = xp.where(xp.abs(z) > edge, xp.sign(z) * (z**2 + edge**2) / (2 * edge), z)
    total = knots[MEDIAN][None]
    # Each gap is added or taken away in the same order for every quantile, so none can cross.
    for gap in range(len(KNOTS) - 1):
        share = (z - _Z[gap]) / (_Z[gap + 1] - _Z[gap])
        share = xp.clip(share, 0 if gap else None, 1 if gap < len(KNOTS) - 2 else None) - (
            gap < MEDIAN
        )
        total = total + share[:, None, None] * _relu(knots[gap + 1] - knots[gap])[None]
    return total


def _layer(weights: Weights, name: str, values: Float[Array, "n *rest"]) -> Float[Array, "m *rest"]:
    return product(weights[name], values) + weights[f"{name}_bias"].reshape(
        -1, *[1] * (values.ndim - 1)
    )


def _relu(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return xp.maximum(values, 0)
