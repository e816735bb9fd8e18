"""JAX's own cache, for a GPU's programs. Only the command line touches these settings of JAX."""

import os
import re
import sys
from contextlib import suppress
from importlib.util import find_spec

_JAX_FILE = re.compile(r"jit_.+-[0-9a-f]{64}-cache")


def keep_compiled_programs() -> None:
    """Have JAX keep what `engine.store` cannot, in the same folder. Call this before using JAX."""
    if "jax" not in sys.modules:
        # For each CPU program from JAX's cache, XLA in jaxlib 0.10 logs a false alarm: it takes
        # tuning hints such as +prefer-no-gather for missing CPU features. Crashes still print.
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    from ptjax.engine.store import cache_folder, evict

    if jax.config.values["jax_compilation_cache_dir"] is not None or not _has_accelerator_plugin():
        return
    if (folder := cache_folder()) is None:
        return
    # JAX 0.10's own eviction fails on any file that was written without it.
    with suppress(OSError):
        evict(folder, _JAX_FILE)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    # JAX keeps only what took over a second to compile, but a whole run takes little more.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _has_accelerator_plugin() -> bool:
    # Asking JAX for its devices would start them, even in a command that leaves all to a cluster.
    return any(find_spec(name) for name in ("jax_plugins", "libtpu"))
