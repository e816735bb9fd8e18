"""A fleet in parts, for when it is larger than memory or than one machine.

A series belongs to a part by the hash of its id. Each part is an ordinary fleet and goes through
the ordinary code, after a census of all parts has settled the few things that they must agree on.
"""
