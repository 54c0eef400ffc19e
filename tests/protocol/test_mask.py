"""Masks, from bytes laid out as in the specification's table of keys."""

import struct

import numpy as np
import pytest

from protocol import keys
from protocol.mask import ViewMask

ALL = (0, 359, -9, 59)


def mask(enabled, first=None, second=None):
    entries = {0x0017: bytes([enabled])}
    for key, window in (0x0015, first), (0x0016, second):
        if window:
            entries[key] = struct.pack("<iiiiI", *window, 0)
    return ViewMask.of(keys.decode_values(entries))


def towards(yaw_deg, pitch_deg):
    yaw, pitch = np.radians([yaw_deg, pitch_deg])
    return 7 * np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])


@pytest.mark.parametrize(
    "whole",
    [
        mask(0, (0, 90, 0, 10), (0, 0, 0, 0)),
        mask(1, ALL, (0, 0, 0, 0)),
        mask(2, (0, 0, 0, 0), (0, 360, -7, 52)),
        mask(3, (0, 179, -7, 52), (180, 359, -7, 52)),
        mask(3, (270, 90, -9, 59), (90, 270, -9, 59)),
        mask(3, (0, 359, -9, 20), (0, 359, 20, 59)),
        mask(3, (0, 90, 0, 10)),  # the other window is not known
        ViewMask.of({}),
    ],
)
def test_a_disabled_mask_or_windows_that_cover_the_view_hide_nothing(whole):
    assert (whole.hidden_share, str(whole)) == (0, "nothing")
    assert not whole.hides(np.array([towards(yaw + 0.5, 20.5) for yaw in range(360)])).any()


@pytest.mark.parametrize(
    ("stored", "hidden", "kept", "words"),
    [
        (
            mask(1, (180, 359, -9, 59)),
            (90, 10),
            (359.7, 10),
            "50.0% of the view: the sensor's left (yaw 0° to 180°) at every height",
        ),
        (mask(2, ALL, (0, 179, -9, 59)), (270, 10), (90, 10), "right (yaw 180° to 360°) at every height"),
        (
            mask(1, (315, 44, -9, 59)),
            (180, 0),
            (0, 0),
            "75.0% of the view: the sensor's rear (yaw 45° to 315°)",
        ),
        (mask(1, (30, 329, -9, 59)), (0, 0), (180, 0), "front (yaw 330° to 30°)"),
        (mask(1, (0, 359, 0, 29)), (10, 40), (10, 15), "all round at pitch -7° to 0° and 30° to 52°"),
        (
            mask(3, (0, 359, -9, 19), (0, 179, -9, 59)),
            (270, 30),
            (90, 30),
            "right (yaw 180° to 360°) at pitch 20° to 52°",
        ),
    ],
)
def test_a_window_is_the_part_kept(stored, hidden, kept, words):
    assert stored.hides(np.array([towards(*hidden), towards(*kept)])).tolist() == [True, False]
    assert stored.hides(towards(*hidden))
    assert words in str(stored)


@pytest.mark.parametrize(
    "window", [(0, 0, 0, 0), (0, 359, 50, 10), (-(2**31), 2**31 - 1, 2**31 - 1, -(2**31))]
)
def test_an_enabled_window_that_is_empty_or_absurd_hides_the_view(window):
    assert mask(1, window).hidden_share > 0.999
