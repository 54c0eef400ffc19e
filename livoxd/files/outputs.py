"""Output files that replace their old version only once they are whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from livoxd.common.errors import InputError, RunError, reason


@contextmanager
def replacing(path: Path, *inputs: Path | None) -> Iterator[Path]:
    """A path to write to. It becomes `path` if the block succeeds, and vanishes if not."""
    if any(source and source.exists() and path.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is also an input; choose another name for the output")
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file for the output")
    special = path.exists() and not path.is_file()  # a pipe or device is written to, never replaced
    target = path.resolve()
    draft = path if special else target.with_name(f".{os.getpid()}.partial{path.suffix}")
    try:
        if not special:
            draft.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}; choose another place") from error
    try:
        yield draft
        if not special:
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"cannot write {path}: {reason(error)}; make room or choose another place") from error
    finally:
        if not special:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {reason(error)}; choose another place") from error
