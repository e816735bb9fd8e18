"""Give all processes of a test run one fresh store of programs, and keep them out of the user's.

Compiling is most of the suite's time. This is a plugin, named in pyproject.toml, because
tests/conftest.py is not read when only the package's doctests run.
"""

import os
import tempfile


def pytest_configure(config):
    if not os.environ.get("PTJAX_CACHE_DIR"):
        folder = tempfile.TemporaryDirectory(prefix="ptjax-programs-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["PTJAX_CACHE_DIR"] = folder.name
