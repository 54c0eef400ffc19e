"""Examples for each network, gathered by running the tracker's own steps over a scene."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from tracker.data import SWEEP_S, Floats, Indices
from tracker.default import DefaultTracker
from tracker.detect.detector import EMBEDDING, PASS_LOGIT, SETTLE_LOGIT, SIZE_LIMITS_M2, Detector
from tracker.detect.features import COARSE_FEATURES, FINE_FEATURES
from tracker.detect.returns import Returns, steadied, usable_returns
from tracker.ego.motion import Motion
from tracker.ego.observer import Observer
from tracker.networks import Network, Networks
from tracker.track.evidence import TRACK_FEATURES, track_features
from training.flights import Moment, cast, config_for, moments

PATCHES_AN_AIRCRAFT = 1.3  # in a sweep, so that large and near ones do not crowd out the rest
COARSE_NEGATIVES = 10  # in a sweep
EASY_SHARE, HARD_FROM = 0.03, 0.03  # of the negatives are kept, and all that get this chance or more
AIRCRAFT_A_SWEEP = 8  # of tracks on them, so that a crowd does not make every speck a likely one
# Of the tracks with up to so many sweeps, this share is kept. Most are confirmed or not while they are young.
TRACK_SWEEPS, TRACK_SHARES = (1.5, 10), np.array([0.15, 1.0, 0.35])
EXAMPLES_A_SCENE = 1200  # or one blizzard would outweigh fifty streets
ON_AIRCRAFT_M = 2.0  # as in scoring
TRACKED_AFTER_S = 0.5
OPEN_AIR_WEIGHT = 4


class Examples(NamedTuple):
    features: Floats  # a row for each
    answers: NDArray[Any]


Lessons = dict[str, Examples]


def joined(parts: list[Examples]) -> Examples:
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def untrained() -> Networks:
    """They leave everything in doubt: no cell settles, no track is sure, and only what is near one passes."""

    def constant(features: tuple[str, ...], *outputs: float) -> Network:
        weights = np.zeros((len(features), len(EMBEDDING))), np.zeros((len(EMBEDDING), len(outputs)))
        return Network(features, weights, (np.zeros(len(EMBEDDING)), np.array(outputs)))

    return Networks(
        pre_filter=constant(COARSE_FEATURES, (PASS_LOGIT + SETTLE_LOGIT) / 2, -1),
        patch_classifier=constant(FINE_FEATURES, -5),
        size_regressor=constant(FINE_FEATURES, 0, 0),
        track_classifier=constant(TRACK_FEATURES, -2),
    )


def patch_lessons(seed: int, networks: Networks, cache: Path | None) -> Lessons:
    """Mostly the patches that these networks get wrong. The truth stands in for the tracks."""
    scene, rng = cast(seed, cache), np.random.default_rng([seed, 1])
    config, last = config_for(scene), 0.0
    observer, detector = Observer(config.mount), Detector(config, networks)
    coarse, fine = [], []
    spreads = np.zeros((len(scene.truth) + 1, 3))
    tracked: Floats = np.empty((0, 3))
    for moment in moments(scene, rng):
        frame, dt, last = moment.frame, moment.frame.time - last, moment.frame.time
        returns = usable_returns(frame, config.roi)
        motion = observer.step(frame, dt, returns.points, returns.time_offsets_s, tracked)
        returns = steadied(returns, motion)
        if frame.time > TRACKED_AFTER_S:
            tracked = _in_local_frame(moment.aircraft, motion)
        found = detector.step(returns, motion, tracked, dt)
        _add_spreads(spreads, returns, moment, motion)

        labels, scored = moment.labels[found.patches.rows], ~moment.unscored[found.patches.rows]
        chosen = _chosen(labels, scored * COARSE_NEGATIVES / max(len(labels), 1), rng)
        kinds = np.column_stack([labels[chosen] > 0, moment.strays[found.patches.rows[chosen]]])
        coarse.append(Examples(_stored(found.coarse[chosen]), kinds))
        labels, scored = labels[found.passed], scored[found.passed]
        chosen = _chosen(labels, scored * np.maximum(expit(found.logits) / HARD_FROM, EASY_SHARE), rng)
        fine.append(Examples(_stored(found.fine[chosen]), labels[chosen]))

    lessons = {"pre_filter": joined(coarse)}
    if networks.pre_filter.weights[0].any():  # what an untrained one passes is no fair sample
        features, labels = _thinned(joined(fine), rng)
        sizes = np.log((spreads[:, :2] / np.maximum(spreads[:, 2:], 1)).clip(*SIZE_LIMITS_M2))
        known = spreads[labels, 2] >= 10
        lessons["patch_classifier"] = Examples(features, labels > 0)
        lessons["size_regressor"] = Examples(features[known], sizes[labels[known]])
    return lessons


def track_lessons(seed: int, networks: Networks, cache: Path | None) -> Lessons:
    scene, rng, parts = cast(seed, cache), np.random.default_rng([seed, 2]), []
    tracker = DefaultTracker(config_for(scene), networks)

    def note(moment: Moment) -> None:
        tracks, motion, now = tracker.tracks, tracker.motion, moment.frame.time
        assert motion
        # Scenery that an aircraft passes is no example of one, but a fast track that trails it is.
        sigmas_m = np.sqrt(tracks["position_variance"][:, 0] + tracks["size_m2"][:, 0])
        steps_m = np.linalg.norm(tracks["velocity"], axis=1) * SWEEP_S
        reaches_m = np.minimum(0.5 + 2 * sigmas_m + steps_m, ON_AIRCRAFT_M)
        to_aircraft_m = _to_nearest(tracks["position"], _in_local_frame(moment.aircraft, motion))
        on_aircraft = to_aircraft_m < reaches_m
        kept = now - tracks["updated_s"] < 20 * SWEEP_S
        kept &= rng.random(len(tracks)) < TRACK_SHARES[np.digitize(tracks["sweeps"], TRACK_SWEEPS)]
        kept &= ~on_aircraft | (rng.random(len(tracks)) * on_aircraft.sum() < AIRCRAFT_A_SWEEP)
        parts.append(Examples(_stored(track_features(tracks, motion, now)[kept]), on_aircraft[kept]))

    for moment in moments(scene, rng):
        tracker.step(moment.frame, lambda stage: None, lambda estimate, moment=moment: note(moment))  # type: ignore[misc]
    return {"track_classifier": _thinned(joined(parts), rng)}


def favouring_open_air(lessons: Lessons) -> Lessons:
    """A still observer cannot always tell a hovering drone from a lamp, and to miss the drone is the worse.

    So the aircraft that it sees hover with nothing to hold them up count several times.
    """
    features, answers = lessons["track_classifier"]
    named = dict(zip(TRACK_FEATURES, features.T, strict=True))
    supports = sum(named[f"usual(sign={sign})"] for sign in ("over", "over_aside", "beside", "under"))
    hovers = named["level_travelled_m"] < np.log1p(4 * 1.0)  # under a metre
    watched = (named["observer_anchored"] > 0) & (named["mean(of=root_speed)"] < 0.8)
    post_in_view = named["mean(of=above_edge)"] > np.tanh(1.5)
    weights = np.where(answers & hovers & watched & post_in_view & (supports < 1), OPEN_AIR_WEIGHT, 1)
    return {"track_classifier": Examples(features.repeat(weights, 0), answers.repeat(weights))}


def _in_local_frame(in_body_axes: Floats, motion: Motion) -> Floats:
    return in_body_axes @ motion.attitude.T + motion.position


def _to_nearest(positions: Floats, places: Floats) -> Floats:
    return np.asarray(np.linalg.norm(positions[:, None] - places, axis=2).min(axis=1, initial=np.inf))


def _chosen(labels: Indices, negative_chances: Floats, rng: np.random.Generator) -> Indices:
    chances = np.where(labels > 0, PATCHES_AN_AIRCRAFT / np.bincount(labels)[labels], negative_chances)
    return (rng.random(len(labels)) < chances).nonzero()[0]


def _thinned(examples: Examples, rng: np.random.Generator) -> Examples:
    kept = rng.permutation(len(examples.answers))[:EXAMPLES_A_SCENE]
    return Examples(examples.features[kept], examples.answers[kept])


def _add_spreads(spreads: Floats, returns: Returns, moment: Moment, motion: Motion) -> None:
    """For each aircraft: the sums of its returns' squared offsets, level and vertical, and their count."""
    own = returns.take(moment.labels[returns.rows].nonzero()[0])
    labels = moment.labels[own.rows]
    time_offsets_s = own.time_offsets_s[:, None]
    centres = moment.aircraft[labels - 1] + moment.velocities[labels - 1] * time_offsets_s
    x, y, z = np.square(own.points - centres @ motion.attitude.T - motion.velocity * time_offsets_s).T
    np.add.at(spreads, labels, np.column_stack([(x + y) / 2, z, np.ones(len(z))]))


def _stored(features: Floats) -> Floats:
    return features.astype(np.float16)
