"""The one place where text files are read."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from livoxd.common.errors import InputError, reason

MAX_SETTINGS_BYTES, MAX_TABLE_BYTES = 1 << 20, 1 << 30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_LOOKALIKES = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
)
_TYPESET_QUOTES = re.compile(r"(=\s*)[\u201c\u201d\u201e\u2018\u2019](.*?)[\u201c\u201d\u2018\u2019]")
_DECIMAL_COMMA = re.compile(r"^(\s*[\w.]+\s*=\s*[-+]?\d+),(\d{1,2}|\d{4,})(?=\s*(#.*)?$)", re.MULTILINE)


def read_text(path: Path, max_bytes: int = MAX_SETTINGS_BYTES) -> str:
    """In any usual encoding, with plain newlines, spaces and minus signs."""
    try:
        with path.open("rb") as file:
            data = file.read(4096)
            fits = path.stat().st_size <= max_bytes
            while fits and _is_text(data[:4096]) and (more := file.read(1 << 20)):
                data, fits = data + more + file.read(len(data)), len(data) <= max_bytes
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error
    if not _is_text(data[:4096]):
        raise InputError(f"{path} is not a text file; check the path, or export it as plain text")
    if not fits:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes >> 20} MB for its kind; check the path"
        )
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


def looks_like_text(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _is_text(file.read(4096))
    except OSError:
        return False


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_DECIMAL_COMMA.sub(r"\1.\2", _TYPESET_QUOTES.sub(r'\1"\2"', text)))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {reason(error)}. Text needs quotes, numbers a decimal point, "
            f"and a title a #"
        ) from error


def _is_text(head: bytes) -> bool:
    return not _CONTROL.search(_decode(head))


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:200:2], data[1:200:2]
    if not encoding and (b"\0" in even) != (b"\0" in odd):
        encoding = "utf-16-be" if b"\0" in even else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so which one this is matters only to comments.
        return data.decode("cp1252", "replace")
