"""Judges each track, and then ends it, merges it, or confirms it with a new id or a lost one."""

import numpy as np
from scipy.special import expit

from tracker.config import TrackerConfig
from tracker.data import Floats, Mask
from tracker.default.association import CLEAR_GATE, LOST_M
from tracker.default.kalman import AXES
from tracker.default.memory import Memory
from tracker.default.networks import Network
from tracker.default.open_air import in_open_air
from tracker.default.returns import SWEEP_S
from tracker.default.tracks import KEEP, USUAL_SIZE, Tracks
from tracker.ego.motion import Motion
from tracker.geometry import in_region

CONFIRM, HOPELESS = 0.92, 0.02  # confidences
DOUBTED, IN_OPEN_AIR = 0.25, 0.95  # between these, open air overrules the judge
# Of its returns on the whole, to be confirmed and to stay so: the corner of a van moves as an aircraft does.
LEAST_ODDS, REFUTING_ODDS = -1.2, -2.5
PEEPING_M, TRAVELLED_M = 0.3, 1.5  # above the view's lower edge; from where it was found
TENTATIVE_S = 1.3  # with no return
SAME_GATE, SAME_M_S = 7.0, 2.0  # two tracks this close, in squared sigmas of size and in velocity, are one
STRAYED_M, STRAYED_M_S = 3.0, 4.0  # how far from its prediction a lost aircraft may turn up
SURE_OF_SPEED = 4.5  # sweeps
EDGE_M = 1.0  # a track may stray this far outside the region


class Reviewer:
    def __init__(self, config: TrackerConfig, judge: Network) -> None:
        self._config, self._judge, self._last_id = config, judge, 0

    def review(self, tracks: Tracks, memory: Memory, motion: Motion, now: float) -> bool:
        """Whether a sure aircraft was refused for its speed."""
        table, settings, too_fast = tracks.table, self._config.detection, False
        if not len(table.ids):
            return False
        table.confidences = self._confidences(tracks, memory, motion, now)
        alive = self._alive(tracks, motion, now) & ~_shadows(tracks, now)
        for row in (alive & (table.ids == 0) & (table.confidences > CONFIRM)).nonzero()[0].tolist():
            if table.evidence.usual[row, 0] < LEAST_ODDS or _peeps(tracks, row):
                continue
            if np.linalg.norm(tracks.x[row, 3:6]) > settings.max_speed:
                too_fast |= table.evidence.sweeps.item(row) > SURE_OF_SPEED
            elif (lost := _lost_twin(tracks, row, alive, now)) is not None:
                table.ids[row], table.born[row], alive[lost] = table.ids[lost], table.born[lost], False
            elif table.evidence.sweeps[row] > settings.min_sweeps - 0.5:
                table.ids[row] = self._last_id = self._last_id + 1
        tracks.keep(alive)
        return too_fast

    def _confidences(self, tracks: Tracks, memory: Memory, motion: Motion, now: float) -> Floats:
        confidences: Floats = expit(self._judge(tracks.describe(motion, now))[0].astype(float))
        heard = now - tracks.table.updated < TENTATIVE_S / 2
        doubted = (heard & (confidences > DOUBTED) & (confidences < IN_OPEN_AIR)).nonzero()[0]
        confidences[in_open_air(doubted, tracks, memory, motion)] = IN_OPEN_AIR
        return confidences

    def _alive(self, tracks: Tracks, motion: Motion, now: float) -> Mask:
        table = tracks.table
        silences_s, doubted = now - table.updated, table.confidences < HOPELESS
        # Only its returns refute a confirmed track. One that fades for want of them may yet come back.
        refuted = table.evidence.usual[:, 0] < REFUTING_ODDS
        unplaced = tracks.P[:, 0, 0] > LOST_M**2
        given_up = unplaced | (silences_s > np.where(doubted, 4 * SWEEP_S, TENTATIVE_S))
        left = (table.points > 0) & ~in_region(
            (tracks.x[:, :3] - motion.position).T, self._config.roi, EDGE_M
        )
        ended = np.where(table.ids > 0, refuted, given_up) | left
        return np.asarray(~ended & (silences_s < self._config.tracks.forget_s))


def _peeps(tracks: Tracks, row: int) -> bool:
    """What stays at the lower edge of the view may be the top of a post or a tree."""
    evidence = tracks.table.evidence
    travelled_m = np.linalg.norm(tracks.x[row, :3] - evidence.found_at[row])
    return bool(evidence.above_edge[row] < PEEPING_M and travelled_m < TRAVELLED_M)


def _shadows(tracks: Tracks, now: float) -> Mask:
    """Those that fly along with an older one, on the same airframe."""
    table, gaps = tracks.table, np.square(tracks.x[:, :6] - tracks.x[:, None, :6])
    extents = tracks.extents
    extents = np.maximum(extents, extents[:, None])[..., AXES] + USUAL_SIZE[1]
    same = (gaps[..., :3] / extents).sum(axis=2) < SAME_GATE
    same &= gaps[..., 3:].sum(axis=2) < SAME_M_S**2 + 2 * (tracks.P[:, 3, 3] + tracks.P[:, None, 3, 3])
    heard = now - table.updated < 5 * SWEEP_S
    ranks = np.where(table.ids > 0, table.ids, 1e9 + np.arange(len(heard)))  # rows are in order of birth
    return np.asarray((same & heard & (ranks < ranks[:, None])).any(axis=1) & (heard | (table.ids == 0)))


def _lost_twin(tracks: Tracks, row: int, alive: Mask, now: float) -> int | None:
    """The nearest lost track whose aircraft this may be."""
    table, gaps = tracks.table, tracks.x[:, :3] - tracks.x[row, :3]
    # A track may take a last return from the aircraft that it is losing.
    lost = (table.updated < min(table.born[row] + 2.5 * SWEEP_S, now - SWEEP_S)) | (table.confidences < KEEP)
    distances, variances = np.linalg.norm(gaps, axis=1), tracks.P.diagonal(axis1=1, axis2=2)[:, :3]
    near = distances < STRAYED_M + STRAYED_M_S * np.minimum(now - table.updated, 2.5)
    near &= (gaps * gaps / (variances + 0.7**2)).sum(axis=1) < CLEAR_GATE
    twins = (alive & (table.ids > 0) & lost & near).nonzero()[0]
    return int(twins[distances[twins].argmin()]) if len(twins) else None
