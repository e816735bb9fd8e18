"""From bytes to UTF-8 text with plain line ends."""

import codecs
import re

from ptjax.readers import limits
from ptjax.readers.options import option
from ptjax.readers.report import Report, quote

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None, report: Report) -> bytes:
    """Return UTF-8 without a byte-order mark, in which every line ends with a line feed."""
    is_ascii = data.isascii()
    if encoding is None:
        data = data if is_ascii else _mend_stray_bytes(data, report)
        encoding = _find_encoding(data, is_ascii, report)
    if encoding != "ascii" or not is_ascii:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise report.error(f"not {encoding} text. Pass {option('encoding')}.", line) from None
        # Files joined with `cat` keep a mark at the start of each part.
        data = data.replace(codecs.BOM_UTF8, b"")
    report.note("encoding", encoding)
    if b"\r" in data:
        # Python's csv module writes \r\r\n on Windows unless the file is opened with newline="".
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A logger that loses power leaves zeros; DOS programs end a file with Ctrl-Z.
    return data.rstrip(b"\x00\x1a")


def _mend_stray_bytes(data: bytes, report: Report) -> bytes:
    """Read the odd Windows-1252 byte in a UTF-8 file without garbling the rest."""
    if data.startswith(tuple(_MARKS)):
        return data
    text = data.decode(errors="surrogateescape")
    strays = len(data) - len(text.encode(errors="ignore"))
    # Each sound character of several bytes makes the text shorter than the data.
    if not 0 < strays < (len(data) - len(text)) / 4:
        return data
    stray = re.compile("[\udc80-\udcff]")
    line = len(stray.split(text, 1)[0].split("\n"))
    report.warn("encoding", f"not UTF-8 like the rest. Bytes read as cp1252: {strays:,}.", line)
    return stray.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text).encode()


def _find_encoding(data: bytes, is_ascii: bool, report: Report) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 20 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(_CONTROL.findall(head)) > len(head) / 20:
        raise report.error("not text, Parquet, Arrow, xlsx, .npy or .ptz. Save it as one of those.")
    if is_ascii:
        return "ascii"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return _find_code_page(data, error.start, report)
    return "utf-8"


def _find_code_page(data: bytes, start: int, report: Report) -> str:
    lines = data[data.rfind(b"\n", 0, start) + 1 :][: 2**16].splitlines()
    sample = b"\n".join([line for line in dict.fromkeys(lines) if not line.isascii()][:100])
    encoding = "cp1252"
    # Western text has a lone accent here and there, too little for a detector to go on. Other
    # scripts give runs of high bytes.
    if re.search(rb"[\x80-\xff]{3}", sample) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        import charset_normalizer

        best = charset_normalizer.from_bytes(sample).best()
        encoding = best.encoding if best else "latin-1"
    word = next(word for word in re.split(rb"[,;\t\n]", sample or b"\xff") if not word.isascii())
    report.warn(
        "encoding",
        f"not UTF-8, so read as {encoding}, which gives {quote(word.decode(encoding, 'replace'))}. "
        f"If that is wrong, pass {option('encoding')}.",
        data.count(b"\n", 0, start) + 1,
    )
    return encoding


def check_lines(text: bytes, report: Report) -> None:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        end = text.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            raise report.error(
                f"longer than the limit of {limits.LINE_BYTES:,} bytes. Write one sample a line.",
                text.count(b"\n", 0, start) + 1,
            )
        start = end + 1
