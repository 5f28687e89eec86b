"""Decode a text file as Notepad, Excel, PowerShell or an instrument saved it."""

import codecs
import locale
import os
import re
import sys
from pathlib import Path

from harness.errors import InputError
from harness.tables import limits

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls, .doc) or password-protected Office file",
    b"PK\x03\x04": "a zip archive or an Office file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"SQLite format 3\0": "a database",
}
# What other code pages, or UTF-8 mixed with a code page, look like when read as Western text.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[ƒ†‡ˆ‹›Ÿ¤¦¨¬¯¸Ðþ\ufffd]|[ÂÃ][\xa0-\xbf]|â€")


def read_text(path: str | Path, *, max_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """Return a file's text, without a byte-order mark and with every line ending as "\\n"."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe has no size, so it is read up to the limit.
            content = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). "
            "Close it in any other program, and check its permissions."
        ) from None
    if max(size, len(content)) > max_bytes:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. "
            "Check that it is the right file, or split it."
        )
    return content


def decode(content: bytes, path: str | Path) -> str:
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(
                f"{path} is {description}, not plain text. "
                "Save it as UTF-8 text (a table as CSV or xlsx)."
            )
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            line = content[: error.start].decode(marked, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the {marked.upper()} text is damaged or cut short. "
                "Save or copy the file again."
            ) from None
        _refuse_binary(content.decode("latin-1"), path)
        text = _decode_code_page(content, path)
    # Files joined end to end carry a mark at each seam, and DOS tools end with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text, path)
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by a zero in every other byte.
    start = content[:1000]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 > 10 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _refuse_binary(text: str, path: str | Path) -> None:
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{path}, line {line}: this is binary data, not text. "
            "Check that it is the right file and was copied whole."
        )


def _decode_code_page(content: bytes, path: str | Path) -> str:
    """Decode "ANSI" text: by this computer's code page on Windows, and otherwise as Western."""
    encoding = locale.getencoding() if sys.platform == "win32" else "cp1252"
    if encoding.lower() in ("cp65001", "utf-8"):
        encoding = "cp1252"
    text = content.decode(encoding, "replace")
    if odd := re.search(_NOT_WESTERN if encoding == "cp1252" else "\ufffd", text):
        line = text.count("\n", 0, odd.start()) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor in the code page {encoding}, and "
            'the file does not say its encoding. Save it as UTF-8 (in Excel, "CSV UTF-8").'
        )
    return text
