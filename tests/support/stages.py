"""Inputs for single stages of the default tracker."""

import numpy as np

from tracker import TrackerConfig
from tracker.detect.background import Background
from tracker.detect.detector import Detections
from tracker.detect.returns import Returns
from tracker.ego.deskew import KNOTS, deskew_for
from tracker.ego.motion import Motion
from tracker.track.initiation import with_new_tracks
from tracker.track.state import APPEARANCE, TRACK

CONFIG = TrackerConfig()


def still(**changes):
    """A level observer at the origin."""
    deskew = deskew_for(np.tile(np.eye(3), (len(KNOTS), 1, 1)), np.zeros(3), np.eye(3, 4), 0.1)
    fields = {"position": np.zeros(3), "velocity": np.zeros(3), "acceleration": np.zeros(3)}
    return Motion(**{"source": "pose", "attitude": np.eye(3), "deskew": deskew} | fields | changes)


def returns_at(points):
    points = np.array(points, np.float32).reshape(-1, 3)
    return Returns(points, np.zeros(len(points), np.float32), np.arange(len(points)))


def background_of(points):
    background = Background(5.0)
    background.advance(np.zeros(3), 0.1)
    background.add(returns_at(points).points, 1)
    return background


def detections_at(*positions, **changes):
    """Of 550-class drones, high in the view."""
    count = len(positions)
    columns = {
        "positions": np.array(positions, float).reshape(-1, 3),
        "time_offsets_s": np.zeros(count),
        "returns": np.ones(count),
        "spreads": np.zeros((count, 2)),
        "sizes": np.tile([0.17**2, 0.08**2], (count, 1)),
        "logits": np.full(count, 3.0),
        "appearances": np.ones((count, len(APPEARANCE))),
        "may_start": np.ones(count, bool),
    }
    for name, value in changes.items():
        columns[name][:] = value
    return Detections(**columns)


def started_on(detections, tracks=None, config=CONFIG, now=0.0):
    tracks = np.zeros(0, TRACK) if tracks is None else tracks
    return with_new_tracks(tracks, detections, np.ones(len(detections.logits), bool), still(), now, config)


def tracks_at(*positions, **fields):
    """Well known and standing still, as of time 0."""
    tracks = np.concatenate([started_on(detections_at(position)) for position in positions]).astype(TRACK)
    known = {"velocity_variance": 0.1, "position_variance": 0.02, "sweeps": 20}
    for name, value in (known | fields).items():
        tracks[name] = value
    return tracks
