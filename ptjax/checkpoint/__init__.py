"""Fleets in files. docs/checkpoints.md defines the format, which must stay readable for ever."""
