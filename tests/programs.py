"""Keep the tests' compiled programs between runs, apart from the user's own.

Compiling is most of the suite's time. A program is found by a digest of the source that it came
from, so none can be stale. This is a plugin, named in pyproject.toml, because tests/conftest.py is
not read when only the package's doctests run.
"""

import os

import platformdirs


def pytest_configure(config):
    folder = platformdirs.user_cache_path("ptjax", appauthor=False) / "tests"
    os.environ.setdefault("PTJAX_CACHE_DIR", str(folder))
