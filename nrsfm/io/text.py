"""Text as people save it: any common encoding and line ending."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from nrsfm.core.errors import InputError
from nrsfm.io.limits import MAX_TEXT_BYTES

_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_size(path: Path) -> int:
    """The size in bytes of a file that is there to be read."""
    try:
        if path.is_dir():
            raise InputError("is a folder; give a file")
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file; save the data to a file first")
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError("no such file; check the path") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}; check the path") from None
    if size == 0:
        raise InputError("is empty; give a file with data")
    return size


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with lines that end in a line feed."""
    if file_size(path) > limit:
        raise InputError(f"is past the limit of {limit:,} bytes for such text; shorten it")
    with path.open("rb") as file:
        encoding = encoding_of(file.read(1024))
    if encoding is None:
        raise InputError("is not text; give a text file")
    data = path.read_bytes()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # What Windows programs write where they don't write Unicode.
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts with `head`, or None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding in ("utf-8", "utf-16-le", "utf-16-be"):
        sample = head.decode(encoding, errors="ignore")
        readable = sum(" " <= c <= "~" or c in "\t\n\r" for c in sample)
        if "\0" not in sample and readable > len(sample) / (4 if encoding == "utf-8" else 2):
            return encoding
    return None


def lines_of(text: str) -> Iterator[str]:
    """The lines one by one. A list of them would take as much memory again as the text."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield from text[start:end].split("\n")
        start = end + 1
    yield from text[start:].split("\n")
