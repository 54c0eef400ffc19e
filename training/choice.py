"""Scores runs by the tracks that they publish, in scenes that none of them was trained on."""

from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from tracker.data import Floats
from tracker.default import DefaultTracker
from tracker.networks import Networks
from training.flights import Cast, cast, config_for, moments
from training.lessons import ON_AIRCRAFT_M

WARM_UP_S = 2.0
FALSE_TRACK_COST = 1.0  # one false track throughout a scene is as bad as missing all of its aircraft


def scores(seed: int, runs: list[Networks], cache: Path | None) -> Floats:
    """For each run, in one scene."""
    scene = cast(seed, cache)
    return np.array([score(scene, networks, np.random.default_rng([seed, 3])) for networks in runs])


def score(scene: Cast, networks: Networks, rng: np.random.Generator) -> float:
    """The recall, less the cost of the false tracks in an average message."""
    tracker = DefaultTracker(config_for(scene), networks)
    found = in_view = false = messages = 0
    for moment in moments(scene, rng):
        tracks = tracker.step(moment.frame, lambda stage: None, lambda estimate: None).tracks
        if moment.frame.time < WARM_UP_S:
            continue
        positions = np.reshape([track.position for track in tracks], (-1, 3))
        distances_m = cdist(np.concatenate([moment.aircraft, moment.loads]), positions).clip(0, ON_AIRCRAFT_M)
        things, rows = linear_sum_assignment(distances_m)
        followed = things[distances_m[things, rows] < ON_AIRCRAFT_M]
        found += np.isin(followed, moment.in_view.nonzero()[0]).sum()
        in_view += moment.in_view.sum()
        false += len(tracks) - len(followed)
        messages += 1
    return found / max(in_view, 1) - FALSE_TRACK_COST * false / max(messages, 1)
