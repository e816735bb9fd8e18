"""List and read the files in a zip archive."""

import lzma
import zipfile
import zlib
from functools import partial

from ptjax.errors import InputError

ZIP = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, RuntimeError, ValueError, OverflowError)
DAMAGE += (zlib.error, lzma.LZMAError, zipfile.BadZipFile)  # type: ignore[assignment]
# These are left by operating systems, open workbooks and Spark, never by people.
LITTER = (".", "~$", "__MACOSX", "_SUCCESS", "Thumbs.db", "desktop.ini")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def is_document(archive: zipfile.ZipFile) -> bool:
    """Tell a workbook, or another file of an office program, from an archive of data."""
    return not {"xl/workbook.xml", "[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def parts(member: zipfile.ZipInfo) -> list[str]:
    """Split a member's path. Some programs on Windows write it with backslashes."""
    return [part for part in member.filename.replace("\\", "/").split("/") if part.strip(".")]


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List the files by name, as for a folder."""
    files = [f for f in archive.infolist() if parts(f) and not f.filename.endswith(("/", "\\"))]
    wanted = [file for file in files if not any(part.startswith(LITTER) for part in parts(file))]
    return sorted(wanted or files[:1], key=parts)


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return no more bytes than the archive declares, which the caller has checked."""
    if member.flag_bits & 1:
        raise InputError("is encrypted. Unpack it with its password first.")
    if member.compress_type not in _METHODS:
        raise InputError(f"uses the rare zip method {member.compress_type}. Unpack it first.")
    with archive.open(member) as stream:
        # zipfile bounds the output only of deflate, and 4 kB of bzip2 can unpack to gigabytes.
        size = 2**20 if member.compress_type in _METHODS[:2] else 64
        stream.MIN_READ_SIZE = size  # type: ignore[attr-defined]
        return b"".join(iter(partial(stream.read1, size), b""))  # type: ignore[attr-defined]
