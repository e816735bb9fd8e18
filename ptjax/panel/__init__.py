"""A long table to aligned arrays and back. Nothing here knows of models or imports JAX."""
