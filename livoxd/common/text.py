"""The one place where text files are read."""

import codecs
import io
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from livoxd.common.errors import InputError, reason

MAX_SETTINGS_BYTES, MAX_TABLE_BYTES = 1 << 20, 1 << 30
DAMAGE = "\0"
_HEAD_BYTES, _PIECE_BYTES, _LONGEST_LINE = 4096, 1 << 19, 1 << 24
_ZEROS = re.compile("\0+")
_ERASED = re.compile(rb"\xff{16,}")  # as flash memory reads where nothing was written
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
    return "".join(_pieces(path, max_bytes))


def read_lines(path: Path, max_bytes: int) -> Iterator[list[str]]:
    """As `read_text`, some lines at a time. The very last is empty if the file ends in a newline.

    A run of zeros or of erased flash, as a power loss leaves, is cut down to one `DAMAGE`.
    """
    rest = ""
    for piece in _pieces(path, max_bytes):
        *lines, rest = (rest + (_ZEROS.sub(DAMAGE, piece) if DAMAGE in piece else piece)).split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{path} has a line of over {_LONGEST_LINE >> 20} MB; check the path")
        if lines:
            yield lines
    yield [rest]


def looks_like_text(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _is_text(file.read(_HEAD_BYTES))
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


def _pieces(path: Path, max_bytes: int) -> Iterator[str]:
    """The file is opened once and never rewound, so it may be a pipe."""
    try:
        with path.open("rb") as file:
            data, size = file.read(_HEAD_BYTES), 0
            if not _is_text(data):
                raise InputError(f"{path} is not a text file; check the path, or export it as plain text")
            decoder = io.IncrementalNewlineDecoder(_decoder(_before_zeros(data)), translate=True)
            while data:
                size += len(data)
                if max(size, path.stat().st_size) > max_bytes:
                    limit = f"the limit of {max_bytes >> 20} MB for its kind"
                    raise InputError(f"{path} is larger than {limit}; check the path")
                following = file.read(_PIECE_BYTES)
                yield decoder.decode(data, final=not following).translate(_LOOKALIKES)
                data = following
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error


def _is_text(head: bytes) -> bool:
    head = _before_zeros(head)
    return not _CONTROL.search(_decoder(head).decode(head))


def _before_zeros(head: bytes) -> bytes:
    """A line of text before a run of zeros shows a damaged text file, and not a binary one."""
    before = _ERASED.split(head)[0].partition(bytes(8))[0]
    return before if b"\n" in before else head


def _decoder(head: bytes) -> codecs.IncrementalDecoder:
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    even, odd = head[:200:2], head[1:200:2]
    if not encoding and (b"\0" in even) != (b"\0" in odd):
        encoding = "utf-16-be" if b"\0" in even else "utf-16-le"
    return codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "code_page")


def _in_code_page(error: UnicodeError) -> tuple[str, int]:
    """Keys and numbers are ASCII in every code page, so which one this is matters only to comments."""
    assert isinstance(error, UnicodeDecodeError)
    if erased := _ERASED.match(error.object, error.start):
        return DAMAGE, erased.end()
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("code_page", _in_code_page)
