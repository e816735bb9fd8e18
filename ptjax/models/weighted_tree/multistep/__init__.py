"""Forecasts beyond the next sample, made from a state alone. `forecast.py` gives the outline.

All of it is written with `xp`, so it runs in NumPy for a few series and is compiled for many.
Values are in usual steps, measured from the last sample.
"""
