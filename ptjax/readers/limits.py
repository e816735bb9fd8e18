"""Sizes past which a file is refused."""

LINE_BYTES = 4 * 2**20
UNPACKED_BYTES = 2 * 2**30
COLUMNS = 200_000
# Rows times columns. A workbook or a ragged text file can imply far more cells than it stores.
CELLS = 50_000_000
ZIP_FILES = 50_000
PACKINGS = 2  # layers of gzip and zip around one file
JSON_DEPTH = 32
JSON_KEYS = 20_000
# Records times keys, where most records lack most keys: so many, or so many for each value.
JSON_CELLS, JSON_CELLS_A_VALUE = 2_000_000, 100
DAMAGED_LINES = 100  # of JSON Lines or line protocol, that are skipped with a warning
# The memory that parsing JSON, line protocol or .tsf takes, by experiments/speed_formats.py.
MEMORY_A_BYTE, MEMORY_A_VALUE = 4, 150
