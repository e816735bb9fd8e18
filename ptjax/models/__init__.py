"""Models: settings, state, and pure functions over a block of series."""

import time

# A source file that changed after this may not be the code that runs: see engine/store.py.
IMPORTED_AT = time.time()
