"""Files to one long table. Nothing here knows of models or imports JAX."""
