"""The masks that can be rehearsed, and what a mask does to point packets."""

import numpy as np

from protocol import packets, points
from protocol.keys import Key, Values
from protocol.mask import WINDOW_KEYS, ViewMask
from protocol.packets import DataType, Rows

HIDDEN_REFLECTIVITY = 60  # as the specification says
_EVERY_PITCH = (-9, 59)  # the widest that a sensor takes


def stored_mask(name: str, degrees: float) -> Values:
    """The keys that an owner would have written. Between them, the faults use each window alone, and both."""
    half = round(degrees / 2)
    by_name: dict[str, list[tuple[int, ...] | None]] = {
        "fov-mask": [(round(degrees), 359, *_EVERY_PITCH), None],
        "fov-mask-above": [None, (0, 359, _EVERY_PITCH[0], round(degrees) - 1)],
        "fov-mask-rear": [(0, 179 - half, *_EVERY_PITCH), (180 + half, 359, *_EVERY_PITCH)],
    }
    windows = by_name[name]
    stored: Values = {key: (*window, 0) for key, window in zip(WINDOW_KEYS, windows, strict=True) if window}
    return stored | {Key.FIELD_OF_VIEW_ENABLED: sum(1 << WINDOW_KEYS.index(key) for key in stored)}


def hide_rays(rows: Rows, mask: ViewMask) -> None:
    """In place. Each row holds a sound packet."""
    if not mask.windows:
        return
    header = packets.headers(rows)
    for data_type in DataType.MILLIMETRES, DataType.CENTIMETRES, DataType.SPHERICAL:
        alike = np.flatnonzero(header["data_type"] == data_type)
        if len(alike):
            returns = points.decode(rows[alike])
            hidden = mask.hides(returns.xyz)
            blank = np.zeros((), packets.SAMPLES[data_type])
            blank["reflectivity"] = HIDDEN_REFLECTIVITY
            rays = packets.samples(rows, data_type, int(header["count"][alike].max()))
            rays[alike[returns.packet[hidden]], returns.slot[hidden]] = blank
