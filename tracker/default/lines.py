"""Finds sightings that line up in space and time better than strays would.

Each new sighting and one earlier partner make a straight path. The partners in between vote on it.
"""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from tracker.config import Detection
from tracker.data import Floats, Indices, Mask
from tracker.default.drone import RETURNS_A_SECOND_AT_1_M, SCATTER_M, SPAN_M, SWEEP_S
from tracker.default.patches import Vector
from tracker.geometry import squared_norms

SHORTEST_WINDOW_S, LONGEST_WINDOW_S = 0.7, 2.0
WINDOW_RETURNS = 8.0  # a window is the time in which a drone at that range gives this many
PARTNERS = 10
BEND_M_S2 = 2.0  # the acceleration that a straight path allows for, as one sigma
ON_PATH = 9.0  # squared sigmas
BALL_M = 3.0  # strays are counted in a ball, as rain lies...
SHEET_M, SHEET_THICKNESS_M, SHEET_SLOPE = 8.0, 0.3, 0.06  # ...and in a level sheet, as far ground does
_BALL_M3, _SHEET_M3 = 4 / 3 * math.pi * BALL_M**3, math.pi * SHEET_M**2 * SHEET_THICKNESS_M
LEAST_STRAYS = 0.1  # assumed within the ball, where none were seen
PEER_SHARE = 0.25  # a sighting with a smaller share of another's returns is no rival to it
LEAST_ODDS = 5.0  # as a logarithm
# A voter's own scatter, and that of the line's two ends.
_LEVEL_VARIANCE, _VERTICAL_VARIANCE = (1.6 * sigma**2 for sigma in SCATTER_M)
_OWN_VOTE = np.eye(PARTNERS, dtype=bool)[:, None]
_FAR = np.float32(1e9)


class Line(NamedTuple):
    columns: list[int]
    odds: float
    stray_density: float


def likely_lines(sightings: Floats, ends: Indices, origin: Vector, settings: Detection) -> Iterator[Line]:
    """Sightings are columns of x, y, z, time, returns and whether they may be partners."""
    if sightings.shape[1] < settings.min_sweeps or not len(ends):
        return
    before = (sightings - np.array([*origin, sightings[3, -1], 0, 0])[:, None]).astype(np.float32)
    after = before.take(ends, axis=1)[..., None]
    rates = RETURNS_A_SECOND_AT_1_M / np.maximum(squared_norms(after[:3]), 1)
    windows = np.minimum(np.maximum(WINDOW_RETURNS / rates, SHORTEST_WINDOW_S), LONGEST_WINDOW_S)
    gaps = after[:4] - before[:4, None]  # x, y, z and time, for each end and sighting
    squared, waits = squared_norms(gaps[:3]), gaps[3]
    peers = (waits > 0) & (waits < windows) & (before[4] >= PEER_SHARE * after[4])
    reachable = peers & (squared < np.square(settings.max_speed * waits + SPAN_M)) & (before[5] > 0)
    if np.count_nonzero(reachable) < settings.min_sweeps - 1:
        return
    partners = _nearest(np.where(reachable, squared + waits, _FAR))
    pairs = partners + np.arange(0, waits.size, len(waits.T))[:, None]  # as flat indices
    steps = gaps.reshape(4, -1).take(pairs, axis=1)
    spans_s = np.maximum(steps[3], 1e-3)
    votes, fit, sweeps = _vote(steps[:3], spans_s, reachable.take(pairs), settings)
    if not np.count_nonzero(supported := sweeps >= settings.min_sweeps):
        return
    density = _stray_density(peers, squared, gaps[2], pairs, votes) / windows
    sighting_rate = np.expm1(rates * (-SWEEP_S / 2)) / -SWEEP_S  # for half a 550's size
    odds = (sweeps - 1) * (fit + np.log(sighting_rate / density)) - sighting_rate * spans_s
    likely = (supported & (odds > LEAST_ODDS)).ravel().nonzero()[0]
    for log_odds, place in sorted(
        zip(odds.take(likely).tolist(), likely.tolist(), strict=True), reverse=True
    ):
        end, line = divmod(place, len(odds.T))
        columns = [*compress(partners[end].tolist(), votes[:, end, line].tolist()), ends.item(end)]
        yield Line(columns, log_odds, density.item(place))


def _nearest(distances: Floats) -> Indices:
    """The columns of each row's least. They ride in the low bits, since argpartition is five times slower."""
    count = len(distances.T)
    low_bits = (1 << count.bit_length()) - 1
    packed = distances.view(np.int32) & ~low_bits | np.arange(count, dtype=np.int32)
    packed.partition(min(PARTNERS, count - 1), axis=1)
    return packed[:, :PARTNERS] & low_bits


def _vote(moves: Floats, waits: Floats, real: Mask, settings: Detection) -> tuple[Mask, Floats, Indices]:
    """Votes, shaped (voter, sighting, line); each line's mean log likelihood; and the sweeps that it has."""
    count = len(waits.T)
    voter, voter_real = waits.T[..., None].repeat(count, axis=2), real.T[..., None]
    misses = np.square(moves.swapaxes(1, 2)[..., None] - (moves / waits)[:, None] * voter)
    later_s = waits - voter
    bend = np.square(BEND_M_S2 / 2 * voter * later_s)
    level, vertical = bend + _LEVEL_VARIANCE, bend / 3 + _VERTICAL_VARIANCE
    distance = (misses[0] + misses[1]) / level + misses[2] / vertical
    votes = (distance < ON_PATH) & (later_s > 0) & voter_real
    fit = np.add.reduce((distance + np.log(level * level * vertical * math.tau**3)) * votes) / -2
    fit -= 3 * np.log(settings.max_speed * waits + SPAN_M)  # the partner might have been anywhere in reach
    votes |= _OWN_VOTE[:count, :, :count]
    sweep_bits = 1 << np.minimum(waits.T / SWEEP_S + 0.5, 30).astype(np.int32)[..., None]
    sweeps = np.bitwise_count(np.bitwise_or.reduce(votes * sweep_bits) | 1) * real
    return votes, fit / np.add.reduce(votes, dtype=np.float32), sweeps


def _stray_density(peers: Mask, squared: Floats, rise: Floats, pairs: Indices, votes: Mask) -> Floats:
    """For each sighting and line: that of its peers, those on the line aside."""
    in_sheet = (np.abs(rise) < SHEET_THICKNESS_M + SHEET_SLOPE * np.sqrt(squared)) & (squared < SHEET_M**2)
    strays = np.array([peers & (squared < BALL_M**2), peers & in_sheet], np.float32)
    on_line = strays.reshape(2, -1).take(pairs, axis=1)[:, :, None] @ votes.swapaxes(0, 1).astype(np.float32)
    counts = np.add.reduce(strays, axis=2, keepdims=True) - on_line[:, :, 0]
    return np.asarray(np.maximum((counts[0] + LEAST_STRAYS) / _BALL_M3, counts[1] / _SHEET_M3))
