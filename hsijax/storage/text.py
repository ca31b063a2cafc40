"""The one place where users' text files are decoded."""

import math
from pathlib import Path
from typing import NamedTuple

from hsijax.errors import InputError, needing_packages, worded

GUESSED = "It is not UTF-8; took Windows-1252."
#: A few class names are too little to tell code pages apart. Among all of them, charset-normalizer
#: misreads two in three short Windows-1252 tables. Latin-1 takes the five bytes that 1252 lacks.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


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
    """The ASCII near the start of a file, in any encoding: enough to tell its format."""
    data = read_start(path, 2**14).lstrip(b"\xef\xbb\xbf\xfe\xff\0")
    return data.replace(b"\0", b"").decode("ascii", errors="replace")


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
    if encoding:
        try:
            text = data.decode(encoding)
        except LookupError:
            raise InputError(f"'{encoding}' is not an encoding. Try cp1252 or shift_jis.") from None
        except UnicodeError:
            raise InputError(f"{source} is not {encoding} text. Give another `encoding`.") from None
    else:
        with needing_packages(f"Reading {source}"):
            from charset_normalizer import from_bytes
        # A sample of one letter leaves the choice to which encodings fit every byte. Scored on
        # more, valid UTF-8 such as "§3" can lose to Windows-1252.
        match = from_bytes(
            data,
            steps=1,
            chunk_size=1,
            threshold=math.inf,
            cp_isolation=_ENCODINGS,
            preemptive_behaviour=False,
        ).best()
        if match is None or "\0" in (text := str(match))[:8]:
            raise InputError(
                f"{source} is not text in UTF-8, Windows-1252, or UTF-16 with a byte-order mark. "
                "Save it as UTF-8, or name its encoding, as in `encoding='utf-16-le'`."
            )
        if match.encoding in ("cp1252", "latin_1"):
            notes = (worded(f"{GUESSED} If names look wrong, give `encoding`."),)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    return Text(text.rstrip("\x1a\x00"), notes)
