"""One line for what is wrong with a user's settings or scene."""

import difflib
import reprlib
from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


def nearest(name: str, known: Collection[str]) -> str:
    """The known name most like this one. One in another section wins if its last part is the same."""
    last = name.rpartition(".")[2]
    namesakes = [other for other in known if other.rpartition(".")[2] == last]
    return difflib.get_close_matches(name, namesakes or known, n=1, cutoff=0)[0]


def describe(error: "ValidationError") -> str:
    problem = error.errors()[0]
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "missing":
        return f"{key} is missing" if isinstance(problem["loc"][-1], str) else f"{key} needs more numbers"
    if isinstance(problem["input"], dict):
        return f"{key}: {message}" if key else message
    return f"{key} is {reprlib.repr(problem['input'])}: {message[0].lower()}{message[1:]}"


def printable(text: str) -> str:
    """Text from outside, safe to put on one line of a log or a terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
