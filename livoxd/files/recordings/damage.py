"""The stretches in the middle of a file that a reader had to pass over, as a failing card leaves them."""

import logging
from pathlib import Path

log = logging.getLogger(__name__)


class Damage:
    def __init__(self, unit: str = "byte") -> None:
        self._unit = unit
        self._stops: dict[int, int] = {}  # by their starts, since each pass over a file meets them again

    def add(self, start: int, stop: int) -> None:
        self._stops[start] = max(stop, self._stops.get(start, stop))

    def report(self, path: Path) -> None:
        places = size = reached = 0
        for start, stop in sorted(self._stops.items()):
            places += start > reached or not places
            size += max(stop - max(start, reached), 0)
            reached = max(reached, stop)
        if places:
            log.warning(
                "%s is damaged %s %s: %s lost, and the rest was read",
                path,
                "at" if places == 1 else f"in {places:,} places, from",
                f"{self._unit} {min(self._stops):,}",
                f"{size:,} {self._unit}s are" if size > 1 else f"a {self._unit} is",
            )
