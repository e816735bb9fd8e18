"""The switch for tests that take too long for every run. CI sets it."""

import os

import pytest

THOROUGH = bool(os.environ.get("PTJAX_THOROUGH"))
thorough = pytest.mark.skipif(not THOROUGH, reason="it is slow: set PTJAX_THOROUGH=1")
