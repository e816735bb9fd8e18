"""Find the files behind paths, folders and globs, and give each a label."""

import glob
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ptjax.errors import InputError, MissingFileError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


class Source(NamedTuple):
    path: Path | None  # None for standard input
    label: str  # the part of the path that tells this file from the others
    alone: bool  # the only input, and given by name, so its label need not be in the ids

    @property
    def name(self) -> str:
        return "standard input" if self.path is None else str(self.path)


def find_sources(paths: Paths) -> list[Source]:
    """List each file once, in the order given and by name within a folder or glob."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(f"paths is {paths!r:.60}. Pass a file, folder or glob, or a list of them.")
    names = [os.fspath(path) for path in given]  # type: ignore[arg-type]

    roots, files = [], {}
    for name in names:
        if name != "-":
            root, found = _expand(name)
            roots.append(_absolute(root))
            files.update({_absolute(file): file for file in found})
    alone = len(names) == 1 and (names[0] == "-" or Path(names[0]) in files.values())
    sources = [Source(None, "stdin", alone)] if "-" in names else []
    if files:
        # Labels start at what was asked for, so a new file in a folder renames no series.
        top = os.path.commonpath(roots)
        relative = [file.relative_to(top) for file in files]
        stems = Counter(map(_stem, relative))
        for file, path in zip(files.values(), relative, strict=True):
            label = _stem(path) if stems[_stem(path)] == 1 else path.as_posix()
            sources.append(Source(file, os.fsencode(label).decode(errors="replace"), alone))
    return sources


def _expand(name: str) -> tuple[Path, list[Path]]:
    """Return the folder that `name` starts from, and its files."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version raises on "~draft.csv")
    if name and os.path.exists(path):  # noqa: PTH110 (Path's version raises on too long a name)
        root, matches = (path if path.is_dir() else path.parent), [path]
    else:
        matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not name or not matches:
            raise MissingFileError(f"{name}: no such file or folder. Check the path.")._about(
                path=name
            )
        root = next(p for p in path.parents if not set(str(p)) & set("*?["))
    files = [file for match in matches for file in (_walk(match) if match.is_dir() else [match])]
    if not files:
        raise MissingFileError("the folder holds no files. Check the path.", path=name)
    return root, files


def _walk(folder: Path) -> list[Path]:
    # These are left by operating systems, open workbooks and Spark, never by people.
    litter = (".", "~$", "__MACOSX", "_SUCCESS", "Thumbs.db", "desktop.ini")
    files, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        real = os.path.realpath(parent)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith(litter))
        files += [Path(parent, name) for name in names if not name.startswith(litter)]
    # Opening a named pipe would wait for ever.
    return sorted(file for file in files if not file.is_fifo())


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (resolve would rename a linked file)


def _stem(path: Path) -> str:
    unpacked = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    return unpacked.with_suffix("").as_posix()
