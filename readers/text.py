"""Text in whatever encoding and with whatever line ends it was saved."""

from json import detect_encoding
from pathlib import Path

from bs4 import UnicodeDammit

from gridbid.core.errors import InputError
from gridbid.readers.files import read_bytes

MAX_TEXT_BYTES = 256 * 2**20
_AS_TEXT = (
    "Download it again, or save it as text in UTF-8. Save an old or locked workbook as .xlsx with no "
    "password, and a binary MATLAB case as a .m file with MATPOWER's savecase."
)


def read_text(path: str | Path) -> str:
    """A scenario, an order book or any other text file, with `\\n` for every line end."""
    return decode(read_bytes(path, MAX_TEXT_BYTES), path)


def decode(data: bytes, name: object = None) -> str:
    """Any form of Unicode, or Windows-1252.

    The encodings are named, since a statistical guess goes wrong on a file that is mostly digits.
    """
    if not data:
        return ""
    encodings = [detect_encoding(data), "cp1252", "latin-1"]
    text = UnicodeDammit(data, user_encodings=encodings).unicode_markup or ""
    text = text.rstrip("\0\x1a").replace("\ufeff", "")  # files joined end to end keep their marks
    if "\0" in text:
        raise InputError("this is not a text file", name, hint=_AS_TEXT)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text
