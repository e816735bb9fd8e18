"""One block: some series of one type, to bytes and back."""

import numpy as np
from jaxtyping import Int, Shaped

MAX_SAMPLES = 2**20  # in a block, and also the most series


def encode_block(
    values: Shaped[np.ndarray, " sample"], lengths: Int[np.ndarray, " series"], season: int | None
) -> bytes:
    """Code series that lie end to end in `values`. Their type and lengths are not stored."""
    return values.astype(values.dtype.newbyteorder("<")).tobytes()


def decode_block(
    data: bytes, dtype: np.dtype, lengths: Int[np.ndarray, " series"]
) -> Shaped[np.ndarray, " sample"]:
    """Undo `encode_block`. Raise ValueError if `data` cannot be what it wrote."""
    return np.frombuffer(data, dtype.newbyteorder("<")).astype(dtype).reshape(lengths.sum())
