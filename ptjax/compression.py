"""Keep the table of some files in one compressed file, and get it back."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from ptjax.atomic import replacing
from ptjax.codec import MAGIC
from ptjax.codec.tables import GROUP_ROWS, write_table
from ptjax.errors import Examples, InputError, warn
from ptjax.panel.ids import listed_ids
from ptjax.partitions.files import Files
from ptjax.partitions.results import LazyTable, is_formula
from ptjax.partitions.runner import as_files
from ptjax.progress import Progress
from ptjax.readers.combine import ReadFile, rename
from ptjax.readers.formats.compressed import contents, open_compressed
from ptjax.readers.formats.tokenise import is_comment
from ptjax.readers.formats.unpack import load
from ptjax.readers.infer.epoch_times import parse_numeric_times
from ptjax.readers.infer.reshape import Piece
from ptjax.readers.infer.zones import fixed_offset
from ptjax.readers.options import Options
from ptjax.readers.report import Report, count, give_warnings, listing, quote
from ptjax.readers.sources import PathLike, Paths, Source, find_sources
from ptjax.timezones import zone_of

_EXACT = "Write Parquet to keep them exactly."
_SHOWN_IDS = 5


def compress_table(files: Any, output: PathLike, *, progress: Progress | None = None) -> int:
    """Write the table that `ptjax.read` makes of some files to one compressed file.

    Its ids, times, zone, values, covariates and order of rows are kept exactly. The files' own
    bytes are not, nor is anything that reading skips. The input may be larger than memory.

    Args:
        files: Files, folders or globs, or `Files` with the options to read them by.
        output: The file to write, whole or not at all. Its usual ending is .ptz.
        progress: Called with the rows that are done and their total.

    Returns:
        The size in bytes of the files that were read.

    Warns:
        InputWarning: A file, a column or a row was skipped, or a guess could be wrong.
    """
    if not isinstance(files := as_files(files), Files):
        raise InputError(
            f"is of the type {type(files).__name__}. Pass paths or ptjax.Files. Save a table "
            "as Parquet first, and use ptjax.compress for an array.",
            argument="files",
        )
    sources, path = files._sources(), Path(output)
    _check_output(path, sources)
    _warn_of_archives(sources, files._paths)
    with replacing(path) as file:
        rows, batches = files._in_order(sources)
        write_table(file, _reported(batches, rows, progress), files._times.offset)
        # Inside the block, so that nothing is written if warnings are errors.
        skipped = _warn_of_losses(files._reports, path)
    return _size(source for source in sources if source.name not in skipped)


def decompress_table(
    file: PathLike, ids: Any = None, *, progress: Progress | None = None
) -> LazyTable:
    """Return the table in a compressed file, to `collect`, `write` or go through in batches.

    It is the table that `ptjax.read` gives, but it need not fit in memory.

    Args:
        file: The compressed file, or "-" for standard input.
        ids: The only series to return. The values of the others are mostly not even read.
        progress: Called with the rows that have been passed and their total.

    Raises:
        InputError: The file is damaged, cut short or of a newer ptjax. Damage to its samples shows
            only once they are reached.
    """
    source, *others = find_sources(file)
    if others:
        reason = f"names {len(others) + 1:,} files. Decompress one at a time."
        raise InputError(reason, path=str(file))
    report, options = Report(source.name), Options()
    if not source.starts_with(MAGIC):  # it may be packed, or a pipe
        data = load(source, report)
        source = source._replace(content=lambda: data)
    source = source._replace(alone=True)
    chosen = None if ids is None else dict.fromkeys(map(str, listed_ids(ids)))

    def batches(values: bool = True) -> Iterator[pl.DataFrame]:
        with open_compressed(source) as reader:
            found = contents(reader, source, options, own := Report(source.name), chosen, values)
            for done, rows in found.batches:
                rows = rename(ReadFile(source, Piece(rows, found.series), report), False, options)
                yield rows if chosen is None else rows.filter(pl.col("unique_id").is_in([*chosen]))
                if progress and values:
                    progress(done, found.rows)
        for guess in dict.fromkeys(own.omissions() if values else ()):  # only of an array
            remedy = "ptjax.decompress gives back the array exactly."
            warn(f"{source.name}: a table does not keep {guess.text}. {remedy}", "parts not kept")

    with open_compressed(source) as reader:
        found = contents(reader, source, options, report)
        if chosen is not None:
            _check_ids([*chosen], [[source.label]] if found.series == [""] else found.ids)
    offset, zone = fixed_offset([report], None), found.zone
    zones = {zone: zone_of(zone) if offset is None else offset} if zone else {}
    title = count(found.rows, "row") if chosen is None else f"{len(chosen):,} series"
    return LazyTable(batches, title, zones, lambda: _surveyed(batches(values=False)))


def _check_output(path: Path, sources: list[Source]) -> None:
    if str(path) == "-":
        raise InputError("is -. Pass the name of a file, such as fleet.ptz.", argument="output")
    if path.suffix.lower() in (".csv", ".parquet"):
        reason = f"is {path}, which names another format. Pass a name that ends in .ptz."
        raise InputError(reason, argument="output")
    for own in filter(None, map(_on_disk, sources)):
        with suppress(OSError):
            if path.samefile(own):
                reason = f"is {path}, which is also an input. Pass another name."
                raise InputError(reason, argument="output")


def _warn_of_archives(sources: list[Source], named: Paths) -> None:
    """A folder often holds the archive that was made of it earlier."""
    archives = [one for one in sources if one.path and one.path.suffix == ".ptz"]
    given = set(map(Path, [named] if isinstance(named, str | os.PathLike) else named))
    names = [one.name for one in archives if one.path not in given]
    if names and len(archives) < len(sources):
        remedy = "Rows that the other files hold too are kept twice. If so, pass those files alone."
        warn(f"The input includes {listing(names)}. {remedy}", "archives in input")


def _on_disk(source: Source) -> Path | None:
    """Return a source's file, or the archive that it is in."""
    if source.path is None or source.content is None:
        return source.path
    return next(filter(os.path.isfile, source.path.parents), None)


def _size(sources: Iterable[Source]) -> int:
    sizes: dict[Path | None, int] = {}
    for source in sources:
        with suppress(OSError):
            path = _on_disk(source)
            sizes[path] = path.stat().st_size if path else len((source.content or bytes)())
    return sum(sizes.values())


def _reported(
    batches: Iterable[pl.DataFrame], total: int, progress: Progress | None
) -> Iterator[pl.DataFrame]:
    done = 0
    for batch in batches:
        for start in range(0, len(batch) or 1, GROUP_ROWS):
            if progress:
                progress(done + start, total)
            yield batch.slice(start, GROUP_ROWS)
        done += len(batch)
    if progress:
        progress(total, total)


def _warn_of_losses(reports: list[Report], output: Path) -> list[str]:
    """Warn also of what other commands pass over in silence, and return the skipped files."""
    skipped = [one.name for one in reports if any(g.topic == "skipped" for g in one.guesses)]
    losses = [Report(report.name) for report in reports]
    loss = f"{output} does not keep that, so keep the original if you need it."
    remedies = {"columns skipped": f"{loss} --covariate (covariates=) keeps numbers."}
    for report, lost in zip(reports, losses, strict=True):
        for guess in dict.fromkeys(report.omissions() if report.name not in skipped else ()):
            remedy = remedies.get(guess.topic, loss)
            lost.warn("parts not kept", f"{guess.topic}: {guess.text}. {remedy}")
    give_warnings([*reports, *losses])
    if skipped:
        files = f"{len(skipped):,} of the {len(reports):,} files: {listing(skipped, 20)}"
        warn(f"{output} holds nothing of {files}. Do not delete those.", "files not kept")
    return skipped


def _surveyed(keys: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Warn of what `ptjax.read` would not get back from a CSV. This passes on the rows."""
    changes = {}
    for rows in keys:
        ids, times = rows.select(pl.col("unique_id").unique(maintain_order=True)), rows["ds"]
        for name in ids.filter(is_formula(pl.col("unique_id")))[:1].to_series():
            changes["ids"] = f"has an apostrophe before ids such as {quote(name)}. {_EXACT}"
        for name in ids.filter(is_comment(pl.col("unique_id") + ","))[:1].to_series():
            changes["comments"] = f"has ids such as {quote(name)}, read as comments. {_EXACT}"
        if times.dtype == pl.Datetime:
            if (times.dt.nanosecond() % 1000).max():
                changes["times"] = f"has nanoseconds, which ptjax does not read from text. {_EXACT}"
            if not times.dt.year().is_between(1000, 9999).all():
                changes["years"] = f"has years outside 1000 to 9999, which read wrongly. {_EXACT}"
        elif len(times) and parse_numeric_times(times, "ds", None, Report("")).dtype != pl.Int64:
            changes["times"] = "has times that look like dates. Read it with --time-format integer."
        yield rows
    for change in changes.values():
        warn(f"The CSV {change}", "changed in CSV")


def _check_ids(chosen: list[str], held: Iterable[list[str]]) -> None:
    unknown, examples = dict.fromkeys(chosen), Examples()
    for ids in held:
        examples = examples if examples.count else Examples.of(ids)
        for one in ids:
            unknown.pop(one, None)
        if chosen and not unknown:
            return
    problem = f"holds {next(iter(unknown))!r}, which is not in the file" if chosen else "is empty"
    series = [*islice(unknown, _SHOWN_IDS)]
    raise InputError(f"{problem}. It has such ids as {examples}.", argument="ids", series=series)
