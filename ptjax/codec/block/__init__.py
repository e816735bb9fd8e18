"""One block of a compressed file: some series of one type, to bytes and back."""

from ptjax.codec.block.series import MAX_SAMPLES, decode_block, encode_block

__all__ = ["MAX_SAMPLES", "decode_block", "encode_block"]
