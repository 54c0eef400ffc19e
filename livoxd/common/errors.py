"""The errors that a user is meant to read. Each says what happened and what to do next."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Wrong usage, settings or input: exit status 2."""


class Unavailable(InputError):
    """A port, address or device that is taken or absent now. That may pass by itself: exit status 1."""


class RunError(Exception):
    """A failure while running: exit status 1."""


def reason(error: Exception) -> str:
    """An error's cause without its number, to quote inside a sentence."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text[0].lower() + text[1:].rstrip(".")


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Around the import of an optional package."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the {extra} extra ({error}); in livoxd's folder, run: pip install '.[{extra}]'"
        ) from error
