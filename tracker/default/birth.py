"""Starts tentative tracks, on the likeliest patches that no track has claimed."""

import numpy as np

from tracker.data import Floats, Mask
from tracker.default.association import CLEAR_GATE
from tracker.default.detector import Detections
from tracker.default.kalman import AXES
from tracker.default.returns import SWEEP_S
from tracker.default.tracks import KEEP, Tracks

START_ODDS, MAX_STARTS = -2.5, 6  # as a logarithm; in one sweep


def start_tracks(
    tracks: Tracks, found: Detections, unclaimed: Mask, origin: Floats, now: float, max_tracks: int
) -> None:
    likely = (unclaimed & found.may_start & (found.odds > START_ODDS)).nonzero()[0]
    if not len(likely):
        return
    likely = likely[(-found.odds[likely]).argsort()]
    chosen = likely[_one_for_each_aircraft(found.positions[likely], found.sizes[likely])]
    table = tracks.table
    if (excess := len(table.ids) + len(chosen) - max_tracks) > 0:  # the least likely tracks make room
        worth = table.confidences + (now - table.born < 3 * SWEEP_S) + (table.ids > 0) * KEEP / 2
        tracks.keep((worth.argsort().argsort() >= excess) | (worth > KEEP))
    tracks.add(found.take(chosen[: max_tracks - len(tracks.x)]), origin, now)


def _one_for_each_aircraft(positions: Floats, sizes: Floats) -> list[int]:
    gaps = np.square(positions - positions[:, None])
    clashes = ((gaps / (2 * sizes[:, None, AXES])).sum(axis=2) < CLEAR_GATE).tolist()
    chosen: list[int] = []
    for index in range(len(positions)):
        if len(chosen) < MAX_STARTS and not any(clashes[other][index] for other in chosen):
            chosen.append(index)
    return chosen
