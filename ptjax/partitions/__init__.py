"""A fleet in partitions, for when it is larger than memory or than one machine.

A series belongs to a partition by the hash of its id. Each partition is an ordinary fleet, and a
small fleet is one partition, so `runner.py` drives them all.
"""
