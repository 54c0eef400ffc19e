"""Examples for each network, gathered by running the tracker's own stages over a scene."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from tracker.data import Floats, Indices
from tracker.default.detector import HOPELESS_ODDS, SPREAD_LIMITS
from tracker.default.evidence import Evidence
from tracker.default.features import WHEREABOUTS, Surroundings
from tracker.default.networks import Network, Networks
from tracker.default.returns import SWEEP_S, Returns, sound_returns, steadied
from tracker.default.sieve import Patches, loose_returns, patches_of, sift
from tracker.default.tracker import DefaultTracker
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer
from tracker.geometry import mount_rotation
from training.flights import Moment, cast, config_for, moments

PATCHES_AN_AIRCRAFT = 1.3  # in a sweep, so that large and near ones do not crowd out the rest
SIEVE_NEGATIVES = 10  # in a sweep
EASY_SHARE, HARD_FROM = 0.03, 0.03  # of the negatives are kept, and all that get this chance or more
FIRST_ODDS = -5.0  # before there is a detector
ON_AIRCRAFT_M = 2.0  # as in scoring
TRACKED_AFTER_S = 0.5


class Examples(NamedTuple):
    features: Floats  # a row for each
    answers: NDArray[Any]


Lessons = dict[str, Examples]


def joined(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def patch_lessons(seed: int, sieve: Network | None, detector: Network | None, cache: Path | None) -> Lessons:
    """Mostly the patches that the last round's networks get wrong, if there has been one."""
    scene, rng = cast(seed, cache), np.random.default_rng([seed, 1])
    config, last = config_for(scene), 0.0
    observer, surroundings = (
        Observer(config.mount),
        Surroundings(mount_rotation(config.mount), config.detection.memory_s),
    )
    parts: dict[str, list[Examples]] = defaultdict(list)
    spreads, tracked = np.zeros((len(scene.truth) + 1, 3)), np.empty((0, 3))
    for moment in moments(scene, rng):
        frame, dt, last = moment.frame, moment.frame.time - last, moment.frame.time
        returns = sound_returns(frame, config.roi)
        motion = observer.step(frame, dt, returns.cloud.T, returns.ago, tracked)
        returns, places = steadied(returns, motion, config.roi), moment.aircraft @ motion.attitude.T
        tracked = places[: len(places) * (frame.time > TRACKED_AFTER_S)] + motion.position
        surroundings.advance(motion, frame.time, dt)
        patches = patches_of(loose_returns(returns, surroundings, motion, dt), surroundings)
        _add_spreads(spreads, returns, moment, motion)

        some, labels = _sample(patches, moment, SIEVE_NEGATIVES / max(len(patches.ago), 1), rng)
        parts["sieve"].append(Examples(_stored(some.glances), labels > 0))
        if sieve:
            patches = sift(patches, surroundings, sieve, tracked - motion.position, dt)
            features = surroundings.look(patches.places, patches.glances)
            odds = detector(features)[0] if detector else np.full(len(patches.ago), FIRST_ODDS)
            surroundings.memory.settle(patches.places, odds <= HOPELESS_ODDS)
            chances = expit(odds) / HARD_FROM
            chosen = _chosen(moment.labels[patches.rows], np.maximum(chances, EASY_SHARE), rng)
            parts["detector"].append(
                Examples(_stored(features[:, chosen]), moment.labels[patches.rows[chosen]])
            )
    lessons = {name: joined(examples) for name, examples in parts.items()}
    if sieve:
        features, labels = lessons["detector"]
        sizes = np.log((spreads[:, :2] / np.maximum(spreads[:, 2:], 1)).clip(*SPREAD_LIMITS))
        known = spreads[labels, 2] >= 10
        lessons |= {
            "detector": Examples(features, labels > 0),
            "sizer": Examples(features[known], sizes[labels[known]]),
        }
    return lessons


def track_lessons(seed: int, networks: Networks, cache: Path | None) -> Lessons:
    scene, rng, parts = cast(seed, cache), np.random.default_rng([seed, 2]), []
    tracker = DefaultTracker(config_for(scene), networks)

    def note(moment: Moment) -> None:
        tracks, motion = tracker.tracks, tracker.motion
        assert motion
        places = moment.aircraft @ motion.attitude.T + motion.position
        gaps = np.linalg.norm(tracks.x[:, None, :3] - places, axis=2).min(axis=1, initial=np.inf)
        # Scenery that an aircraft passes is no example of one.
        reaches = np.minimum(0.5 + 2 * np.sqrt(tracks.P[:, 0, 0] + tracks.table.sizes[:, 0]), ON_AIRCRAFT_M)
        kept = moment.frame.time - tracks.table.updated < 20 * SWEEP_S
        features = tracks.describe(motion, moment.frame.time)
        parts.append(Examples(_stored(features[:, kept]), (gaps < reaches)[kept]))

    for moment in moments(scene, rng):
        tracker.step(moment.frame, lambda stage: None, lambda estimate, moment=moment: note(moment))  # type: ignore[misc]
    return {"judge": joined(parts)}


def first_judge(looks: int) -> Network:
    """Before one is trained, every track stays in doubt."""
    layer = np.zeros((1, Evidence.OTHER_FEATURES + looks + WHEREABOUTS + 1), np.float32)
    layer[0, -1] = -2
    return Network((layer,))


def _sample(
    patches: Patches, moment: Moment, chance: float, rng: np.random.Generator
) -> tuple[Patches, Indices]:
    some = patches.take(_chosen(moment.labels[patches.rows], chance, rng))
    return some, moment.labels[some.rows]


def _chosen(labels: Indices, negative_chances: Floats | float, rng: np.random.Generator) -> Indices:
    chances = np.where(labels > 0, PATCHES_AN_AIRCRAFT / np.bincount(labels)[labels], negative_chances)
    return (rng.random(len(labels)) < chances).nonzero()[0]


def _add_spreads(spreads: Floats, returns: Returns, moment: Moment, motion: Motion) -> None:
    """For each aircraft: the sums of its returns' squared offsets, level and vertical, and their count."""
    own = returns.take(moment.labels[returns.rows].nonzero()[0])
    labels = moment.labels[own.rows]
    centres = moment.aircraft[labels - 1] + moment.velocities[labels - 1] * own.ago[:, None]
    x, y, z = np.square(own.cloud - motion.attitude @ centres.T - motion.velocity[:, None] * own.ago)
    np.add.at(spreads, labels, np.column_stack([(x + y) / 2, z, np.ones(len(z))]))


def _stored(columns: Floats) -> Floats:
    return columns.T.astype(np.float16)
