"""The one place where text files are read."""

import tomllib
from pathlib import Path
from typing import Any

from livoxd.errors import InputError, reason


def read_text(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error


def looks_like_text(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(256)
    except OSError:
        return False
    return (
        b"=" in head.replace(b"#", b"=")
        and not set(head) & set(range(1, 9))
        and not head.startswith(b"#ROSBAG")
    )


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {reason(error)}. Text needs quotes, and numbers a decimal point"
        ) from error
