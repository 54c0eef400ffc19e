"""Finds sightings that line up in space and time better than strays would.

Each new sighting and one earlier partner make a straight path. The partners in between vote on it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.config import Detection
from tracker.data import Floats, Indices, Mask
from tracker.default.drone import RETURNS_A_SECOND_AT_1_M, SCATTER_M, SPAN_M, SWEEP_S
from tracker.default.patches import Vector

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


class Line(NamedTuple):
    columns: Indices
    odds: float
    stray_density: float


def likely_lines(sightings: Floats, ends: Indices, origin: Vector, settings: Detection) -> Iterator[Line]:
    """Sightings are columns of x, y, z, time, returns and whether they may be partners."""
    if sightings.shape[1] < settings.min_sweeps or not len(ends):
        return
    before = (sightings - np.array([*origin, sightings[3, -1], 0, 0])[:, None]).astype(np.float32)
    after, squared_ranges = before.take(ends, axis=1), np.square(before[:3]).sum(axis=0)
    end_ranges = squared_ranges.take(ends)[:, None]
    rates = RETURNS_A_SECOND_AT_1_M / np.maximum(end_ranges, 1)
    windows = np.minimum(np.maximum(WINDOW_RETURNS / rates, SHORTEST_WINDOW_S), LONGEST_WINDOW_S)
    squared = squared_ranges - 2 * after[:3].T @ before[:3] + end_ranges
    waits = after[3, :, None] - before[3]
    peers = (waits > 0) & (waits < windows) & (before[4] >= PEER_SHARE * after[4, :, None])
    reachable = peers & (squared < np.square(settings.max_speed * waits + SPAN_M)) & (before[5] > 0)
    if np.count_nonzero(reachable) < settings.min_sweeps - 1:
        return
    ranking, rows = np.where(reachable, squared + waits, np.inf), np.arange(len(ends))[:, None]
    partners = ranking.argpartition(min(PARTNERS, before.shape[1] - 1), axis=1)[:, :PARTNERS]
    waits = np.maximum(waits[rows, partners], 1e-3)
    moves = before[:3].take(partners, axis=1) - after[:3, :, None]
    votes, fit, sweeps = _vote(moves, waits, reachable[rows, partners], settings)
    if sweeps.max() < settings.min_sweeps:
        return
    rise = after[2, :, None] - before[2]
    density = _stray_density(peers, squared, rise, partners, votes) / windows
    sighting_rate = -np.expm1(rates * (-SWEEP_S / 2)) / SWEEP_S  # for half a 550's size
    mean_gain = fit / votes.sum(axis=0) + np.log(sighting_rate / density)
    odds = (sweeps - 1) * mean_gain - sighting_rate * waits
    row, line = ((sweeps >= settings.min_sweeps) & (odds > LEAST_ODDS)).nonzero()
    for log_odds, end, best in sorted(
        zip(odds[row, line].tolist(), row.tolist(), line.tolist(), strict=True), reverse=True
    ):
        columns = np.array([*partners[end].compress(votes[:, end, best]).tolist(), ends[end]])
        yield Line(columns, log_odds, density.item(end, best))


def _vote(moves: Floats, waits: Floats, real: Mask, settings: Detection) -> tuple[Mask, Floats, Indices]:
    """Votes, shaped (voter, sighting, line); each line's log likelihood; and the sweeps that it has."""
    voter = waits.T[..., None]
    misses = np.square(moves.swapaxes(1, 2)[..., None] - moves[:, None] * (voter / waits))
    bend = np.square(BEND_M_S2 / 2 * voter * (waits - voter))
    level, vertical = bend + _LEVEL_VARIANCE, bend / 3 + _VERTICAL_VARIANCE
    distance = (misses[0] + misses[1]) / level + misses[2] / vertical
    votes = (distance < ON_PATH) & (voter < waits) & real.T[..., None]
    fit = -((distance + np.log(level * level * vertical * (2 * math.pi) ** 3)) * votes).sum(axis=0) / 2
    fit -= 3 * np.log(settings.max_speed * waits + SPAN_M)  # the partner might have been anywhere in reach
    own = np.arange(waits.shape[1])
    votes[own, :, own] = True
    sweep_bits = 1 << np.minimum(voter / SWEEP_S + 0.5, 30).astype(np.int32)
    return votes, fit, np.bitwise_count(np.bitwise_or.reduce(votes * sweep_bits, axis=0) | 1) * real


def _stray_density(peers: Mask, squared: Floats, rise: Floats, partners: Indices, votes: Mask) -> Floats:
    """For each sighting and line: that of its peers, those on the line aside."""
    in_sheet = np.abs(rise) < SHEET_THICKNESS_M + SHEET_SLOPE * np.sqrt(np.abs(squared))
    regions = np.array([peers & (squared < BALL_M**2), peers & in_sheet & (squared < SHEET_M**2)])
    voters = regions[:, np.arange(len(peers))[:, None], partners]
    on_line = voters[:, :, None].astype(np.float32) @ votes.swapaxes(0, 1).astype(np.float32)
    ball, sheet = regions.sum(axis=2, keepdims=True) - on_line[:, :, 0]
    return np.asarray(np.maximum((ball + LEAST_STRAYS) / _BALL_M3, sheet / _SHEET_M3))
