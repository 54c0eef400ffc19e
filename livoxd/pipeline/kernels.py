"""Gets the tracker's kernels ready: from the cache, or else by compiling them, which is said once."""

import functools
import importlib
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from tracker.tracker import STAGES, load_method

log = logging.getLogger(__name__)

TEAM = "team"  # the swarm's estimator, which a drone that flies alone never loads


class _NotCached(Exception):
    pass


def load_kernels(*parts: str) -> None:
    """Of these parts, or of all. A part is a tracking method, or TEAM."""
    with _before_compiling(say_compiling):
        _load(parts or (*STAGES, TEAM))


def load_cached_kernels(*parts: str) -> bool:
    """False, and at once, if any would have to be compiled."""

    def give_up() -> None:
        raise _NotCached

    try:
        with _before_compiling(give_up):
            _load(parts)
    except _NotCached:
        return False
    return True


def _load(parts: Iterable[str]) -> None:
    for part in parts:
        if part == TEAM:
            importlib.import_module("tracker.team.team")
        else:
            load_method(part)
    importlib.import_module("livoxd.pipeline.decoder")


@functools.cache
def say_compiling() -> None:
    log.info("compiling the tracker's kernels; that can take some minutes on a small computer")


@contextmanager
def _before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    from tracker.compiled import before_compiling

    before_compiling.append(listener)
    try:
        yield
    finally:
        before_compiling.remove(listener)
