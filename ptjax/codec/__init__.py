"""Lossless compression of arrays and tables."""

# Readers look for this in every file, and the modules beside this one import JAX.
MAGIC = b"\x89PTZ"
