"""From a source to its bytes, out of gzip or a zip archive of one file."""

import gzip
import io
import zipfile

from ptjax.errors import InputError
from ptjax.readers import limits
from ptjax.readers.archives import DAMAGE, ZIP, is_document, members, read_member
from ptjax.readers.report import Report
from ptjax.readers.sources import Source

# Other binary files are known by their content. These can be too large to load just to find out.
_MEDIA = (".avi", ".mkv", ".mov", ".mp4", ".tif", ".tiff", ".wav")


def load(source: Source, report: Report) -> bytes:
    """Return a source's content, unpacked."""
    if source.name.lower().endswith(_MEDIA):
        raise report.error("is a picture or a recording, not a table.")
    form = "zip"
    try:
        data = _content(source, report)
        for depth in range(limits.PACKINGS + 1):
            form = "gzip" if data.startswith(b"\x1f\x8b") else "zip"
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
            if form == "zip" and (archive is None or is_document(archive)):
                return data
            if depth < limits.PACKINGS:
                report.note("packing", form)
                most = source.share * limits.UNPACKED_BYTES
                data = _unzip(archive, most, report) if archive else _gunzip(data, most, report)
    except InputError as error:
        raise report.error(error.reason) from None
    except DAMAGE as error:
        raise report.error(f"the {form} data is damaged ({error}). Copy the file again.") from None
    raise report.error(f"is packed more than {limits.PACKINGS} times over. Unpack it first.")


def _content(source: Source, report: Report) -> bytes:
    if source.content is not None:
        return source.content()
    assert source.path is not None
    try:
        return source.path.read_bytes()
    except OSError as error:
        raise report.error(f"cannot be opened: {error.strerror}.") from None


def _gunzip(data: bytes, most: float, report: Report) -> bytes:
    # The size in a gzip trailer wraps at 4 GiB and covers one member, so only counting is safe.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(2**20):
            check_unpacked(stream.tell(), most, report)
        stream.seek(0)
        return stream.read()


def _unzip(archive: zipfile.ZipFile, most: float, report: Report) -> bytes:
    """Unpack an archive of one file. `find_sources` has replaced any other that it could read."""
    files = members(archive)
    check_unpacked(sum(file.file_size for file in files), most, report)
    if not files:
        raise report.error("is a zip archive that holds no files. Check the export.")
    if len(files) > limits.ZIP_FILES:
        raise report.error(
            f"holds {len(files):,} files, and the limit is {limits.ZIP_FILES:,}. Unpack it first."
        )
    if len(files) > 1:
        raise report.error("is a zip of several files in an archive or a pipe. Unpack it first.")
    return read_member(archive, files[0])


def check_unpacked(size: int, most: float, report: Report) -> None:
    if size > most:
        shared = "" if most == limits.UNPACKED_BYTES else "its share of "
        raise report.error(
            f"unpacks to more than {shared}the limit of {limits.UNPACKED_BYTES:,} bytes. "
            "Split it, or save it as plain CSV or Parquet."
        )
