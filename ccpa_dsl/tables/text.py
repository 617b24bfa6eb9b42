"""Read text as editors and spreadsheets save it."""

import codecs
import os
from pathlib import Path

from ccpa_dsl.base.atomic import StrPath, reason
from ccpa_dsl.base.errors import ModelError

_CHUNK = 1 << 22
# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
)
_SIGNATURES = (
    (b"PK\x03\x04", "a workbook or a zip archive", "export it as plain text, such as CSV"),
    (b"\xd0\xcf\x11\xe0", "an Office document", "export it as plain text, such as CSV"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it first"),
    (b"{\\rtf", "rich text (RTF)", "save it as plain text"),
    (b"%PDF-", "a PDF document", "copy its text into a plain text file"),
)


def read_text(path: StrPath, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line ending in a line feed."""
    return decode(read_bytes(path, limit=limit), os.fspath(path))


def read_bytes(path: StrPath, *, limit: int) -> bytes:
    """The contents of a file or pipe, refused as soon as they are known to pass `limit`."""
    name = os.fspath(path)
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            chunks, count = [], 0
            while max(size, count) <= limit and (chunk := file.read(max(size - count, _CHUNK))):
                chunks.append(chunk)
                count += len(chunk)
    except FileNotFoundError:
        raise ModelError("no such file", file=name, help=_nearest_file(Path(path))) from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the file: {reason(error)}", file=name) from None
    if max(size, count) > limit:
        raise ModelError(f"the file is larger than the limit of {limit:,} bytes", file=name)
    return b"".join(chunks)


def decode(data: bytes, name: str) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else as Windows-1252."""
    for signature, kind, cure in _SIGNATURES:
        if data.startswith(signature):
            raise ModelError(f"the file is {kind}, not plain text", file=name, help=cure)
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        text = _decode_legacy(data, name, encoding, error)
    if "\0" in text:
        raise ModelError("the file is binary, not text", file=name, help="save it as plain text")
    # Files joined end to end keep their marks, and DOS programs close a file with Ctrl-Z.
    return _line_feeds(text.replace("\ufeff", "").removesuffix("\x1a"))


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) * 4 > len(head) and min(even, odd) * 8 < max(even, odd):
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _decode_legacy(data: bytes, name: str, encoding: str | None, error: UnicodeDecodeError) -> str:
    if encoding is None and _is_mostly_utf8(data):
        encoding = "UTF-8"
    if encoding is None:
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError as legacy_error:
            error = legacy_error
    before = _line_feeds(data[: error.start].decode(encoding or "cp1252", "replace"))
    raise ModelError(
        f"byte 0x{data[error.start]:02X} is not text in {encoding or 'UTF-8 or Windows-1252'}",
        file=name,
        line=before.count("\n") + 1,
        help="save the file as UTF-8",
    ) from None


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether reading `data` as Windows-1252 would garble more characters than it saves."""
    text = data.decode("UTF-8", "replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - stray > stray


def _line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _nearest_file(path: Path) -> str:
    from difflib import get_close_matches

    try:
        close = get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.75)
    except OSError:
        return f"there is no folder {path.parent}"
    return f"did you mean {path.with_name(close[0])}?" if close and close != [path.name] else ""
