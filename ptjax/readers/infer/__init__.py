"""From a table of cells to ids, times and values, whatever format it came from."""
