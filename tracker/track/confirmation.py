"""Gives each track its confidence, and confirms a sure one with a new id or with that of a lost track."""

import math

from scipy.special import expit

from tracker.config import TrackerConfig
from tracker.data import Mask
from tracker.ego.motion import Motion
from tracker.networks import Networks
from tracker.track.deletion import ended
from tracker.track.evidence import TRACK_FEATURES, track_features
from tracker.track.identity import Identities
from tracker.track.state import APPEARANCE, Signs, TrackRecord, Tracks

CONFIRM, CONFIRM_FLYING = 0.92, 0.8  # confidences: a track that flies cannot wait, and if false is soon gone
FLYING_M_S, FLOWN_M = 3.0, 1.5
LEAST_LOGIT = -1.2  # of its patches on the whole: the corner of a van moves as an aircraft does


class Reviewer:
    def __init__(self, config: TrackerConfig, networks: Networks) -> None:
        networks.require(track_classifier=TRACK_FEATURES)
        self._config, self._classifier = config, networks.track_classifier
        self._identities = Identities()

    def review(self, tracks: Tracks, motion: Motion, now: float) -> tuple[Tracks, bool]:
        """The tracks that go on, and whether a sure aircraft was refused for its speed."""
        self._identities.follow_the_local_frame(motion)
        if not len(tracks):
            return tracks, False
        tracks["confidence"] = expit(self._classifier(track_features(tracks, motion, now))[:, 0], dtype=float)
        alive = ~ended(tracks, motion, now, self._config.roi)
        too_fast = self._confirm(tracks, alive, now)
        tracks = tracks if alive.all() else tracks.compress(alive)
        self._identities.rename_the_doubtful(tracks, now)
        return tracks, too_fast

    def _confirm(self, tracks: Tracks, alive: Mask, now: float) -> bool:
        """A lost track whose id is handed on is no longer alive."""
        settings, too_fast = self._config.detection, False
        for row in (alive & (tracks["id"] == 0) & (tracks["confidence"] > CONFIRM_FLYING)).nonzero()[0]:
            track = tracks[row]
            if not _is_sure(track) or _looks_like_scenery(track) or _only_peeps(track):
                continue
            if math.hypot(*track["velocity"]) > settings.max_speed:
                too_fast |= bool(track["sweeps"] > 4.5)  # sooner, its speed is a guess
            elif (lost := self._identities.lost_twin(tracks, row, alive, now)) is not None:
                track["id"], track["born_s"] = tracks[lost]["id"], tracks[lost]["born_s"]
                alive[lost] = False
            elif track["sweeps"] > settings.min_sweeps - 0.5:
                self._identities.name(tracks, row, now)
        return too_fast


def _is_sure(track: TrackRecord) -> bool:
    flies = math.hypot(*track["velocity"]) > FLYING_M_S and track["travelled_m"].max() > FLOWN_M
    return bool(track["confidence"] > (CONFIRM_FLYING if flies else CONFIRM))


def _looks_like_scenery(track: TrackRecord) -> bool:
    return bool(Signs(*track["usual_signs"]).logit < LEAST_LOGIT)


def _only_peeps(track: TrackRecord) -> bool:
    """What is at the lower edge of the view may be the top of a post, or if it looks doubtful, a head."""
    at_edge = track["appearance"][APPEARANCE.index("above_edge")] <= math.tanh(0.31)
    stays = math.dist(track["position"], track["found_at"]) < FLOWN_M
    return bool(at_edge and (stays or Signs(*track["usual_signs"]).logit < 0))
