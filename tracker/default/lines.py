"""Finds sightings that line up in space and time better than strays would.

Each new sighting and one earlier partner make a straight path. The partners in between vote on it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tracker.config import Detection
from tracker.data import Floats, Indices, Mask
from tracker.default.drone import SCATTER_M, SPAN_M, SWEEP_S, return_rate

SHORTEST_WINDOW_S, LONGEST_WINDOW_S = 0.7, 2.0
WINDOW_RETURNS = 8.0  # a window is the time in which a drone at that range gives this many
PARTNERS = 10
BEND_M_S2 = 2.0  # the acceleration that a straight path allows for, as one sigma
ON_PATH = 9.0  # squared sigmas
BALL_M = 3.0  # strays are counted in a ball, as rain lies...
SHEET_M, SHEET_THICKNESS_M, SHEET_SLOPE = 8.0, 0.3, 0.06  # ...and in a level sheet, as far ground does
LEAST_STRAYS = 0.1  # assumed within the ball, where none were seen
PEER_SHARE = 0.25  # a sighting with a smaller share of another's returns is no rival to it
LEAST_ODDS = 5.0  # as a logarithm
# A voter's own scatter, and that of the line's two ends.
_LEVEL_VARIANCE, _VERTICAL_VARIANCE = (1.6 * SCATTER_M[1:] ** 2).tolist()


class Line(NamedTuple):
    columns: Indices
    odds: float
    stray_density: float


def likely_lines(sightings: Floats, first_new: int, origin: Floats, settings: Detection) -> Iterator[Line]:
    """Sightings are columns of x, y, z, time, returns and whether they may be partners."""
    if sightings.shape[1] < max(settings.min_sweeps, first_new + 1):
        return
    before = (sightings - np.array([*origin, sightings[3, -1], 0, 0])[:, None]).astype(np.float32)
    after, squared_ranges = before[:, first_new:], np.square(before[:3]).sum(axis=0)
    rates = return_rate(np.sqrt(squared_ranges[first_new:, None]))
    windows = np.minimum(np.maximum(WINDOW_RETURNS / rates, SHORTEST_WINDOW_S), LONGEST_WINDOW_S)
    squared = squared_ranges - 2 * after[:3].T @ before[:3] + squared_ranges[first_new:, None]
    waits = after[3, :, None] - before[3]
    peers = (waits > 0) & (waits < windows) & (before[4] >= PEER_SHARE * after[4, :, None])
    reachable = peers & (squared < np.square(settings.max_speed * waits + SPAN_M)) & (before[5] > 0)
    hopeful = (reachable.sum(axis=1) >= settings.min_sweeps - 1).nonzero()[0]
    if not len(hopeful):
        return
    squared, waits, peers, after = squared[hopeful], waits[hopeful], peers[hopeful], after[:, hopeful]
    ranking, rows = np.where(reachable[hopeful], squared + waits, np.inf), np.arange(len(hopeful))[:, None]
    partners = ranking.argpartition(min(PARTNERS, before.shape[1] - 1), axis=1)[:, :PARTNERS]
    waits = np.maximum(waits[rows, partners], 1e-3)
    moves = before[:3].take(partners, axis=1) - after[:3, :, None]
    votes, fit, sweeps = _vote(moves, waits, ranking[rows, partners] < np.inf, settings)
    row, line = (sweeps >= settings.min_sweeps).nonzero()
    if not len(row):
        return
    votes, partners, sweeps = votes[:, row, line].T, partners[row], sweeps[row, line] - 1
    strays = peers[row]
    strays[np.arange(len(row))[:, None], partners] &= ~votes
    density = _stray_density(strays, squared[row], after[2, row, None] - before[2]) / windows[hopeful[row], 0]
    sighting_rate = -np.expm1(rates[hopeful[row], 0] * (-SWEEP_S / 2)) / SWEEP_S  # for half a 550's size
    mean_gain = fit[row, line] / votes.sum(axis=1) + np.log(sighting_rate / density)
    odds = sweeps * mean_gain - sighting_rate * waits[row, line]
    for best in (-odds).argsort()[: np.count_nonzero(odds > LEAST_ODDS)].tolist():
        columns = np.append(partners[best, votes[best]], first_new + hopeful[row[best]])
        yield Line(columns, float(odds[best]), float(density[best]))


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


def _stray_density(strays: Mask, squared: Floats, rise: Floats) -> Floats:
    ball = (strays & (squared < BALL_M**2)).sum(axis=1) + LEAST_STRAYS
    in_sheet = np.abs(rise) < SHEET_THICKNESS_M + SHEET_SLOPE * np.sqrt(np.abs(squared))
    sheet = (strays & in_sheet & (squared < SHEET_M**2)).sum(axis=1)
    return np.asarray(
        np.maximum(ball / (4 / 3 * math.pi * BALL_M**3), sheet / (math.pi * SHEET_M**2 * SHEET_THICKNESS_M))
    )
