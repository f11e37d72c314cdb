"""Text in whatever encoding and with whatever line ends it was saved."""

import codecs
from pathlib import Path

from gridbid.core.errors import InputError
from gridbid.readers.files import read_bytes

MAX_TEXT_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins as UTF-16's mark does, so comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": ("an old or locked Excel workbook", "Save it as .xlsx or CSV, with no password."),
    b"%PDF": ("a PDF document", "Name the data file itself."),
    b"MATLAB 5": ("a binary MATLAB file", "Write it as a .m file with MATPOWER's savecase."),
    b"MATLAB 7": ("a binary MATLAB file", "Write it as a .m file with MATPOWER's savecase."),
}


def read_text(path: str | Path) -> str:
    """A scenario, an order book or any other text file, with `\\n` for every line end."""
    return decode(read_bytes(path, MAX_TEXT_BYTES), path)


def decode(data: bytes, name: object = None) -> str:
    """UTF-8, UTF-16 or UTF-32, with a byte-order mark or without; failing those, Windows-1252."""
    for magic, (kind, hint) in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"this is {kind}", name, hint=hint)
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            problem = f"it begins as {encoding.upper()} text but is damaged"
            raise InputError(problem, name, hint="Save it again as UTF-8.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")  # files joined end to end keep their marks
    if "\0" in text:
        raise InputError("this is not a text file", name, hint="Save it as text, in UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
