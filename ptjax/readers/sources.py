"""Find the files behind paths, folders, globs and zip archives, and give each a label."""

import glob
import io
import os
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache, partial
from pathlib import Path, PurePath
from typing import NamedTuple

from ptjax.errors import InputError, MissingFileError
from ptjax.readers import archives, limits
from ptjax.readers.report import NoRowsError

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]


class Source(NamedTuple):
    path: Path | None  # None for standard input
    label: str  # the part of the path that tells this file from the others
    alone: bool  # the only input, and given by name, so its label need not be in the ids
    content: Callable[[], bytes] | None = None  # for what is not a file on disk
    share: float = 1  # of the limit on unpacked size, which the files of an archive divide

    @property
    def name(self) -> str:
        return "standard input" if self.path is None else str(self.path)

    def starts_with(self, mark: bytes) -> bool:
        """Look at the first bytes of standard input or a file, but not of a pipe: they would go."""
        if self.path is None:
            return self.content is not None and self.content().startswith(mark)
        try:
            if self.content is not None or not self.path.is_file():
                return False
            with self.path.open("rb") as file:
                return file.read(len(mark)) == mark
        except OSError:
            return False  # `load` gives the reason


def find_sources(paths: Paths, exclude: Collection[str] = ()) -> list[Source]:
    """List each file once, in the order given and by name within a folder or glob.

    Args:
        exclude: The real paths of files that no folder or glob is to yield.
    """
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    given = list(paths) if several else [paths]  # type: ignore[arg-type]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError(f"paths is {paths!r:.60}. Pass a file, folder or glob, or a list of them.")
    names = [os.fspath(path) for path in given]  # type: ignore[arg-type]

    roots, files = [], {}
    for name in names:
        if name != "-":
            root, found = _expand(name)
            if exclude and found != [Path(name)]:
                found = [file for file in found if os.path.realpath(file) not in exclude]
            roots.append(_absolute(root))
            files.update({_absolute(file): file for file in found})
    if not (files or "-" in names):
        raise NoRowsError("holds only the job's own files. Check the path.", path=names[0])
    alone = len(names) == 1 and (names[0] == "-" or Path(names[0]) in files.values())
    sources = []
    if "-" in names:
        piped = sys.stdin.buffer.read()
        sources.append(Source(None, "stdin", alone, lambda: piped))
    if files:
        # Labels start at what was asked for, so a new file in a folder renames no series.
        top = os.path.commonpath(roots)
        labels = _labels([file.relative_to(top) for file in files])
        sources += [Source(*pair, alone) for pair in zip(files.values(), labels, strict=True)]
    # One archive is open at a time, since a folder of them may not fit in memory.
    opened = lru_cache(maxsize=1)(_open_archive)
    return [file for source in sources for file in _in_archive(source, opened) or [source]]


def _labels(paths: list[PurePath]) -> list[str]:
    stems = Counter(map(_stem, paths))
    labels = (_stem(path) if stems[_stem(path)] == 1 else path.as_posix() for path in paths)
    return [os.fsencode(label).decode(errors="replace") for label in labels]


def _open_archive(source: Source) -> zipfile.ZipFile:
    data = source.content() if source.content else Path(source.name).read_bytes()
    return zipfile.ZipFile(io.BytesIO(data))


def _in_archive(source: Source, opened: Callable[[Source], zipfile.ZipFile]) -> list[Source]:
    """List the files of a zip archive of several. `load` explains one that cannot be listed."""
    try:
        if not source.starts_with(archives.ZIP) or archives.is_document(opened(source)):
            return []
        members = archives.members(opened(source))
    except archives.DAMAGE:
        return []
    size = sum(member.file_size for member in members)
    if not 1 < len(members) <= limits.ZIP_FILES or size > limits.UNPACKED_BYTES:
        return []

    def content(member: zipfile.ZipInfo) -> bytes:
        return archives.read_member(opened(source), member)

    paths = [PurePath("/".join(archives.parts(member))) for member in members]
    folder = "" if source.alone else f"{source.label}/"
    return [
        Source(
            Path(f"{source.name}/{path}"),
            folder + label,
            alone=False,
            content=partial(content, member),
            share=member.file_size / max(size, 1),
        )
        for member, path, label in zip(members, paths, _labels(paths), strict=True)
    ]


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
    litter = archives.LITTER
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


def _stem(path: PurePath) -> str:
    unpacked = path.with_suffix("") if path.suffix.lower() in (".gz", ".zip") else path
    return unpacked.with_suffix("").as_posix()
