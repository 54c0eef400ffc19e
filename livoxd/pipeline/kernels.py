"""Gets the tracker's kernels ready: from the cache, or else by compiling them, which is said once."""

import functools
import importlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tracker.tracker import STAGES, load_method

log = logging.getLogger(__name__)


class _NotCached(Exception):
    pass


def load_kernels(*methods: str) -> None:
    """Of these tracking methods, or of all."""
    with _before_compiling(say_compiling):
        for method in methods or STAGES:
            _load(method)


def load_cached_kernels(method: str) -> bool:
    """False, and at once, if any would have to be compiled."""

    def give_up() -> None:
        raise _NotCached

    try:
        with _before_compiling(give_up):
            _load(method)
    except _NotCached:
        return False
    return True


@functools.cache
def say_compiling() -> None:
    log.info("compiling the tracker's kernels; that can take some minutes on a small computer")


def _load(method: str) -> None:
    load_method(method)
    importlib.import_module("livoxd.pipeline.decoder")


@contextmanager
def _before_compiling(listener: Callable[[], None]) -> Iterator[None]:
    from tracker.compiled import before_compiling

    before_compiling.append(listener)
    try:
        yield
    finally:
        before_compiling.remove(listener)
