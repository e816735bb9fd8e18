"""Lossless compression of arrays and tables."""
