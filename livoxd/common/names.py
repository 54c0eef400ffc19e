"""What a drone of a swarm may be called."""

import re

MAX_NAME_BYTES = 32


def checked_name(name: str) -> str:
    """Raises ValueError, with words that follow "a name"."""
    if not name.isprintable() or name != name.strip() or "=" in name:
        raise ValueError("should be printable, with no = in it and no space at its ends")
    if not 0 < len(name.encode()) <= MAX_NAME_BYTES:
        raise ValueError(f"should take 1 to {MAX_NAME_BYTES} bytes")
    return name


def is_number(name: str) -> bool:
    """`livoxd mavlink --target` takes such a name for a track's id."""
    return re.fullmatch(r"\s*[-+]?[\d.]+\s*", name) is not None
