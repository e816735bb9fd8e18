"""Keep compiled CPU programs on disk, so that a later process need not compile them.

JAX finds a cached program by its text, so it must still trace and lower it, which is most of a
short run. These files are found by the program's settings and ptjax's source instead. They hold
code that will be run, so they are read only from where no other user can write.
"""

import contextlib
import hashlib
import json
import os
import platform
import re
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from ptjax.models import IMPORTED_AT

MAX_BYTES = 256 * 2**20

_PACKAGE = Path(__file__).parent.parent
_TRACED = ("codec", "engine", "models")  # the folders whose code goes into programs
_FILE = re.compile(r"ptjax-[0-9a-f]{64}(\.\w+\.tmp)?")  # the folder may hold other files too
# Every other setting of JAX is taken to change a program, so that a new one is never overlooked.
_HARMLESS = re.compile(r"_cache_|_cache$|_log_|_logging_|_pprint_|_traceback_")
_LOG_LEVEL_LOCK = threading.Lock()
_WARNING, _FATAL = 1, 3  # levels of XLA's log


def stored(
    build: Callable[[str], Any], arguments: Any, devices: Sequence[jax.Device], key: tuple[Any, ...]
) -> Any:
    """Return what `build(name)` compiles, or its stored copy.

    The program must return nested lists of arrays. The `repr` of `key` must tell it from every
    other, and `key` must hold the tree structure of each model and task that the program runs.
    """
    path = _path(key, devices)
    if path is None:
        return build("ptjax")
    # Unpickling and XLA raise errors of many kinds, and compiling is the remedy for all of them.
    with contextlib.suppress(Exception):
        return _load(path, arguments, devices[0])
    # A program that came from JAX's cache is serialised without its code. A new name avoids that.
    program = build(f"ptjax_{uuid.uuid4().hex}")
    with contextlib.suppress(Exception):
        _save(path, program)
        evict(path.parent, _FILE)
    return program


def cache_folder() -> Path | None:
    """Return the folder for compiled programs, made if need be, or None if none are to be kept."""
    settings, own = jax.config.values, os.environ.get("PTJAX_CACHE_DIR", "")
    chosen = own or str(settings["jax_compilation_cache_dir"] or "")
    if own.lower() == "off" or not settings["jax_enable_compilation_cache"] or "://" in chosen:
        return None
    with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: the user has no home folder
        if folder := Path(chosen).expanduser() if chosen else _default_folder():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _private(folder.stat()) and os.access(folder, os.W_OK):
                return folder
    return None


def _default_folder() -> Path | None:
    folder = platformdirs.user_cache_path("ptjax", appauthor=False) / "jax"
    # A service account's home is often meant not to exist, and is not ours to make.
    has_place = os.environ.get("XDG_CACHE_HOME") or Path.home().is_dir()
    if not (has_place and folder.is_absolute()):
        return None
    # sudo may keep a user's home, where a folder of root's would shut that user out.
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    return None if os.name == "posix" and os.geteuid() == 0 != nearest.stat().st_uid else folder


def _private(status: os.stat_result) -> bool:
    """Say whether a file or folder is this user's, and no other may write to it."""
    if not hasattr(os, "geteuid"):  # Windows has access lists, which `stat` does not show
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _path(key: tuple[Any, ...], devices: Sequence[jax.Device]) -> Path | None:
    """Return the file for a program, or None if it is not to be stored."""
    structures = [part for part in key if isinstance(part, jax.tree_util.PyTreeDef)]
    if len(devices) > 1 or devices[0].platform != "cpu" or not all(map(_is_ours, structures)):
        return None
    if (folder := cache_folder()) is None or (source := _source()) is None:
        return None
    settings = sorted(item for item in jax.config.values.items() if not _HARMLESS.search(item[0]))
    compiler = jax.__version__, jaxlib.__version__, settings, os.environ.get("XLA_FLAGS")
    tracer = source, platform.python_version(), np.__version__
    identity = repr((key, tracer, compiler, _processor(), devices[0].id))
    return folder / f"ptjax-{_digest(identity.encode()).hex()}"


def _is_ours(structure: Any) -> bool:
    """Say whether `_source` covers every class in a tree. An edit of another would go unseen."""
    if (node := structure.node_data()) is None:
        return True
    module = node[0].__module__
    known = module == "builtins" or module.startswith(tuple(f"ptjax.{name}." for name in _TRACED))
    return known and all(map(_is_ours, structure.children()))


def _source() -> bytes | None:
    """Return a digest of the code that is running, or None if the files may not be that code."""
    with contextlib.suppress(OSError):
        files = sorted(path for name in _TRACED for path in (_PACKAGE / name).rglob("*.py"))
        digest = _digest(b"".join(path.read_bytes() for path in files))
        if files and all(path.stat().st_ctime <= IMPORTED_AT for path in files):
            return digest
    return None


@cache
def _processor() -> tuple[Any, ...]:
    """Describe the instruction set, since machines of several kinds may share one home folder."""
    features = None
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), None)
    simd = np.show_config(mode="dicts").get("SIMD Extensions")
    return platform.system(), platform.machine(), features, simd


def _load(path: Path, arguments: Any, device: jax.Device) -> Any:
    with path.open("rb") as file:
        checksum, content = file.read(32), file.read()
        if not _private(os.fstat(file.fileno())) or checksum != _checksum(path, content):
            raise ValueError(f"{path} is not as ptjax wrote it")
    results, _, code = content.partition(b"\n")
    trees = jax.tree.structure((arguments, {})), jax.tree.structure(json.loads(results))
    with _without_false_alarm():
        program = serialize_executable.deserialize_and_load(code, *trees, device.client, [device])
    with contextlib.suppress(OSError):
        os.utime(path)  # for `evict`
    return program


@contextlib.contextmanager
def _without_false_alarm() -> Iterator[None]:
    """Hold back XLA's log while a program loads, unless the user has chosen its level.

    With AVX-512, jaxlib 0.10 takes tuning hints such as +prefer-no-gather for missing instructions,
    and logs errors at every load (openxla/xla#44565). A real mismatch has another file name.
    """
    # The level cannot be read, so it can be put back only if it is the one that JAX starts with.
    default = os.environ.get("TF_CPP_MIN_LOG_LEVEL") == str(_WARNING)
    default &= jax.config.values["jax_logging_level"] in (None, "NOTSET")
    if jax.__version_info__ >= (0, 11) or not default:
        yield
        return
    set_level = import_module("jaxlib.utils").absl_set_min_log_level
    with _LOG_LEVEL_LOCK:
        set_level(_FATAL)
        try:
            yield
        finally:
            set_level(_WARNING)


def _save(path: Path, program: Any) -> None:
    code, _, results = serialize_executable.serialize(program)
    outline = json.dumps(results.unflatten([0] * results.num_leaves)).encode()
    content = outline + b"\n" + code
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(0o600, exist_ok=False)
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def evict(folder: Path, names: re.Pattern[str]) -> None:
    """Delete the least recently used of the files with such names, beyond `MAX_BYTES`."""
    files = []
    for path in folder.iterdir():
        if names.fullmatch(path.name):
            with contextlib.suppress(FileNotFoundError):  # another process was sooner
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return _digest(path.name.encode() + content)


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
