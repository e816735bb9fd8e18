"""Settings for the whole suite. tests/programs.py gives it a store of compiled programs."""

import gc


def pytest_configure(config):
    gc.set_threshold(200_000)  # see ptjax/cli/app.py
