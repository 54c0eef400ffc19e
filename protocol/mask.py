"""The field-of-view mask that a sensor stores. Its windows are the part that is kept.

Angles are whole degrees in the sensor's axes: yaw from x towards y, and pitch up from level.
The specification's yaw ends at 359, so a window includes the whole degree at which it stops.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.keys import Key, Values

WINDOW_KEYS = (Key.FIELD_OF_VIEW_0, Key.FIELD_OF_VIEW_1)  # in the order of their enable bits
MASK_KEYS = (*WINDOW_KEYS, Key.FIELD_OF_VIEW_ENABLED)
LOWEST_DEG, HIGHEST_DEG = -7, 52  # of the sensor's own view
REMEDY = "turn the FOV setting off in Livox Viewer 2, or write 0 to the sensor's key 0x0017"

_SIDES = ("front", "front left", "left", "rear left", "rear", "rear right", "right", "front right")
_Angles = NDArray[Any]
_Flags = NDArray[np.bool_]


class Window(NamedTuple):
    yaw_start: int
    yaw_stop: int  # below the start, the window runs on through 0
    pitch_start: int
    pitch_stop: int

    def keeps(self, yaw_deg: _Angles, pitch_deg: _Angles) -> _Flags:
        width = self.yaw_stop - self.yaw_start
        within_yaw = (yaw_deg - self.yaw_start) % 360 < (width if width >= 0 else width % 360) + 1
        return np.asarray(within_yaw & (pitch_deg >= self.pitch_start) & (pitch_deg < self.pitch_stop + 1))


@dataclass(frozen=True)
class ViewMask:
    """With no window it hides nothing."""

    windows: tuple[Window, ...] = ()

    @classmethod
    def of(cls, status: Values) -> "ViewMask":
        """The enabled windows. One that has not been reported might keep everything, so nothing is hidden."""
        bits = status.get(Key.FIELD_OF_VIEW_ENABLED, 0)
        enabled = [key for bit, key in enumerate(WINDOW_KEYS) if bits >> bit & 1]
        if not all(key in status for key in enabled):
            return cls()
        return cls(tuple(Window(*status[key][:4]) for key in enabled))

    def hides(self, directions: NDArray[np.floating[Any]]) -> _Flags:
        """For vectors of any length in the sensor's axes, shaped (..., 3)."""
        x, y, z = np.moveaxis(np.asarray(directions, np.float64), -1, 0)
        return self._hides(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))

    @property
    def hidden_share(self) -> float:
        """Of the sensor's own view, by yaw and pitch. Zero where the windows together cover it."""
        return float(self._hidden_degrees().mean())

    def __str__(self) -> str:
        """The hidden part, in words."""
        columns = [tuple(column) for column in self._hidden_degrees().tolist()]
        # Start at an edge, so that a sector across yaw 0 stays in one piece.
        yaw = next((yaw for yaw in range(360) if columns[yaw] != columns[yaw - 1]), 0)
        parts = []
        for column, alike in groupby(columns[yaw:] + columns[:yaw]):
            width = len(list(alike))
            if any(column):
                parts.append(f"{_sector(yaw, width)} {_heights(column)}")
            yaw += width
        return f"{self.hidden_share:.1%} of the view: {'; '.join(parts)}" if parts else "nothing"

    def _hides(self, yaw_deg: _Angles, pitch_deg: _Angles) -> _Flags:
        hidden = np.full(np.broadcast(yaw_deg, pitch_deg).shape, bool(self.windows))
        for window in self.windows:
            hidden &= ~window.keeps(yaw_deg, pitch_deg)
        return hidden

    def _hidden_degrees(self) -> _Flags:
        """By yaw, then pitch."""
        return self._hides(np.arange(360)[:, None] + 0.5, np.arange(LOWEST_DEG, HIGHEST_DEG) + 0.5)


def _sector(start: int, width: int) -> str:
    if width == 360:
        return "all round"
    side = _SIDES[round((start + width / 2) / 45) % len(_SIDES)]
    return f"the sensor's {side} (yaw {start % 360}° to {(start + width - 1) % 360 + 1}°)"


def _heights(column: tuple[bool, ...]) -> str:
    if all(column):
        return "at every height"
    edges = np.flatnonzero(np.diff([False, *column, False])) + LOWEST_DEG
    return "at pitch " + " and ".join(f"{low}° to {high}°" for low, high in edges.reshape(-1, 2).tolist())
