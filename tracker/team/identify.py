"""Which of one drone's tracks is which other drone, from the histories alone.

A pair is clear when its evidence leads, by a wide margin, that of the same track with any other drone,
and that of the same drone with any other track. A symmetric formation that only hovers gives ties.
"""

from itertools import compress, count
from typing import NamedTuple

import numpy as np

from tracker.data import Floats, Indices, Mask
from tracker.team.history import Histories, tick_at
from tracker.team.layout import LAYOUT, TICKS, match_layouts
from tracker.team.manoeuvres import FIT, Fits, fit_manoeuvres

CLEAR = 1.0  # the lead, in votes of layout
VOTE = 5.0  # the evidence of manoeuvres that is worth one
RIVAL_VOTES = 2.0  # a rival's count for more, since a track that is missed costs the truth a vote
# Where nothing moves, missed tracks can make a symmetric formation look lopsided. So unless two drones
# are alone, it takes more than that they see each other and one more aircraft.
STILL_VOTES = 2.1
LIKE = 0.5  # the evidence at which a track resembles a drone


class Match(NamedTuple):
    track: int
    drone: int  # its row
    heading_rad: float  # turns that drone's axes into the observer's
    heading_sigma_rad: float
    moved: bool  # whether manoeuvres bear it out
    laid_out: bool  # and the layout


class Findings(NamedTuple):
    misfits: dict[int, set[int]]  # for each track, the rows of the drones that it cannot be
    alike: dict[int, set[int]]  # and of those that it resembles
    matches: list[Match]
    tied: list[tuple[int, int]]  # tracks and drones that match, and no better than another pair
    belied: list[int]  # drones that the layout clearly finds, and that do not move as they say


NOTHING = Findings({}, {}, [], [], [])


def identify(histories: Histories, row: int, now: float) -> Findings:
    tick = tick_at(now)
    columns = (histories["seen_tick"][row] >= max(histories["last_tick"][row], tick - 2)).nonzero()[0]
    if not len(columns):
        histories["shadow_m2"][row] = np.inf
        return NOTHING
    tracks, fits = histories["ids"][row, columns].tolist(), _fits(histories, row, columns, tick)
    layouts = np.zeros(fits.shape, LAYOUT)
    match_layouts(layouts, fits, histories, row, columns, tick)

    misfit, votes, manoeuvres = fits["misfit"], layouts["votes"], np.maximum(fits["evidence"], 0) / VOTE
    evidence = (manoeuvres + votes) * ~misfit
    as_rival = (manoeuvres + RIVAL_VOTES * votes) * ~misfit
    alone = len(histories) == np.count_nonzero(histories["seen_tick"] > tick - TICKS) == 2
    matches, tied = [], []
    for pair, lead in _leads(evidence, as_rival):
        (index, drone), moved = pair, manoeuvres.item(pair) > LIKE
        if lead < 0:
            tied.append((tracks[index], drone))
        elif lead > CLEAR and (moved or layouts["moving"][pair] or alone or votes[pair] > STILL_VOTES):
            best = (
                layouts
                if votes[pair] and layouts["heading_sigma_rad"][pair] < fits["heading_sigma_rad"][pair]
                else fits
            )
            heading = best["heading_rad"].item(pair), min(best["heading_sigma_rad"].item(pair), np.pi)
            matches.append(Match(tracks[index], drone, *heading, moved, votes.item(pair) > 0))
    by_layout = _leads(votes, RIVAL_VOTES * votes) if row == 0 and votes[misfit].any() else []
    belied = [pair[1] for pair, lead in by_layout if lead > CLEAR and misfit[pair]]
    return Findings(_rows(tracks, misfit), _rows(tracks, evidence > LIKE), matches, tied, belied)


def _fits(histories: Histories, row: int, columns: Indices, tick: int) -> Fits:
    """Also notes how closely any of this drone's lasting tracks shadows it."""
    fits = np.zeros((len(columns), len(histories)), FIT)
    fit_manoeuvres(fits, histories, row, columns, tick)
    own = fits[:, row]
    lasting = 2 * own["seconds"] >= own["seconds"].max()
    histories["shadow_m2"][row], own["misfit"] = own["offset_m2"][lasting].min(), True
    return fits


def _leads(evidence: Floats, as_rival: Floats) -> list[tuple[tuple[int, int], float]]:
    """Over its best rival, of each pair that could be clear."""
    leads, rows, columns = [], as_rival.tolist(), as_rival.T.tolist()
    for index, drone in zip(*(each.tolist() for each in (evidence > CLEAR).nonzero()), strict=True):
        same_track, same_drone = rows[index], columns[drone]
        rival = max(
            0, *same_track[:drone], *same_track[drone + 1 :], *same_drone[:index], *same_drone[index + 1 :]
        )
        leads.append(((index, drone), evidence.item(index, drone) - rival))
    return leads


def _rows(tracks: list[int], table: Mask) -> dict[int, set[int]]:
    return {track: set(compress(count(), flags)) for track, flags in zip(tracks, table.tolist(), strict=True)}
