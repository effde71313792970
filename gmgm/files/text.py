"""Decode text files however they were saved."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

from gmgm.errors import InputError

MAX_FILE_BYTES = 512 * 2**20
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_KANA_OR_KANJI = re.compile(r"(?<![A-Za-z])[\u3000-\u9fff\uff01-\uff5e](?![A-Za-z])")


def read_bytes(path: Path) -> bytes:
    """The content of a file that is small enough to hold."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MB. Split it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path) -> str:
    """The text of a file, with line feeds as line ends."""
    text = decode(read_bytes(path), path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the path, or save it as UTF-8 text.")
    return text


def decode(content: bytes, origin: object = None) -> str:
    """Text from UTF-8, UTF-16, UTF-32, Shift-JIS or Windows-1252, with line feeds as line ends.

    These agree on digits and unaccented letters, so another code page can garble a name but never a number. Where
    names matter, give the `origin` to warn of.
    """
    encoding = _encoding(content)
    text = content.decode(encoding, errors="replace")
    if origin and "\0" not in text and (encoding == "cp1252" or "\ufffd" in text):
        warnings.warn(f"{origin} is not clean UTF-8, so names in it may be garbled. Save it as UTF-8.", stacklevel=2)
    # Old programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Full-width characters, no-break spaces, superscripts and typographic minus signs as their plain forms."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def tidy_name(text: str) -> str:
    """A name as it looks: with single plain spaces, no invisible characters, and accents in one form."""
    visible = re.sub(r"[\u00ad\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def some(items: Iterable[object], most: int = 5, *, quoted: bool = False) -> str:
    """The first few of some names or numbers for a message, and how many more there are."""
    names = [f"'{item}'" if quoted else str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:4096:2], content[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 4 + 4 * others.count(0):
            return encoding
    lenient = content.decode("utf-8", errors="replace")
    strays = lenient.count("\ufffd")
    if not strays or len(lenient) - len(lenient.encode("ascii", "ignore")) > 4 * strays:
        return "utf-8"
    # An accent and the letter after it are valid Shift-JIS too, but make a rare kanji in the middle of a Latin word.
    letters = _KANA_OR_KANJI.finditer(_decoded(content, "cp932") or "")
    return "cp932" if any(letter[0].encode("cp932", "replace")[0] < 0xA0 for letter in letters) else "cp1252"


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None
