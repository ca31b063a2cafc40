"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path
from typing import NamedTuple

from hsijax.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Text(NamedTuple):
    text: str
    notes: tuple[str, ...]


def read_start(path: Path, size: int) -> bytes:
    """The first bytes of a file, or the reason why it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None


def start_of_text(path: Path) -> str:
    """Enough of a file to tell its format."""
    data = read_start(path, 2**14)
    return data.decode(_encoding(data), errors="replace")


def read_text(path: Path, *, limit: int = 16 * 2**20, encoding: str | None = None) -> Text:
    """Decode a file however it was saved. Every kind of line end becomes ``\\n``."""
    too_large = path.is_file() and path.stat().st_size > limit
    data = b"" if too_large else read_start(path, limit + 1)
    if too_large or len(data) > limit:
        raise InputError(
            f"{path} is larger than {limit >> 20} MB, the limit for such a text file. "
            "Check that it is the right file."
        )
    return decode(path, data, encoding)


def decode(source: str | Path, data: bytes, encoding: str | None = None) -> Text:
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(encoding or _encoding(data))
    except LookupError:
        raise InputError(f"'{encoding}' is not an encoding. Try cp1252 or shift_jis.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{source} is not {encoding} text. Give another --encoding.") from None
        text = data.decode("utf-8", errors="replace")
        broken = text.count("\ufffd")
        if 2 * broken >= sum(not character.isascii() for character in text):
            text = data.decode("cp1252", errors="replace")
            notes = ("It is not UTF-8; took Windows-1252. If names look wrong, give --encoding.",)
        else:
            notes = (f"It is UTF-8 but for {broken} bytes, which were replaced.",)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return Text(text.rstrip("\x1a\x00"), notes)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if start.count(0) > len(start) // 4:  # UTF-16 with no mark: every other byte of ASCII is zero
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
