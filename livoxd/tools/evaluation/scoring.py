"""The accuracy figures. docs/evaluation.md defines each."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from livoxd.common.errors import InputError
from livoxd.files.truth import Truth, truth_at
from livoxd.pipeline.messages import Message
from tracker.data import Floats, Mask

MATCH_M = 2.0
SURE_M = 0.6  # a track with returns this near follows that target and no other
SURE_MESSAGES = 5
NEAR_M = 25.0
FIRST_TRACK_M = 20.0
WARM_UP_S = 2.0
CHI2_3_95 = 7.815


@dataclass(frozen=True)
class Alignment:
    """Messages beside the truth. Arrays are shaped (messages, targets, ...), with NaN for no match."""

    times: Floats
    truth: Floats  # position, velocity
    in_view: Mask
    ids: Floats  # of the matched track
    measured: Mask  # the matched track had returns in this frame
    errors: Floats  # position, velocity
    squared_sigmas: Floats  # the squared Mahalanobis length of the position error
    primary: Floats  # (messages, 3): where the primary track was last seen
    tracks: list[Floats]  # for each message, rows of id, x, y, z
    scored: Mask  # (messages,): past the warm-up

    @property
    def ranges(self) -> Floats:
        return np.asarray(np.linalg.norm(self.truth[..., :3], axis=2))


def align(messages: Sequence[Message], truth: Truth) -> Alignment:
    times = np.array([message["time_ns"] / 1e9 for message in messages])
    if not len(times) or times[-1] < times[0] + WARM_UP_S:
        raise InputError(
            f"the first {WARM_UP_S:g} s are not scored, and the tracks end sooner; give a longer run"
        )
    states = truth_at(truth, times)
    ids, squared_sigmas = np.full((2, *states.shape[:2]), np.nan)
    measured = np.zeros(ids.shape, bool)
    errors, primary, tracks = np.full((*ids.shape, 6), np.nan), np.zeros((len(times), 3)), []
    for row, message in enumerate(messages):
        listed = message["tracks"]
        tracks.append(np.reshape([(track["id"], *track["position"]) for track in listed], (-1, 4)))
        chosen = (track["position"] for track in listed if track["id"] == message["primary"])
        primary[row] = next(chosen, primary[max(row - 1, 0)])
        distances = np.linalg.norm(states[row, :, None, :3] - tracks[-1][:, 1:], axis=2)
        for target, column in zip(*linear_sum_assignment(np.minimum(distances, MATCH_M)), strict=True):
            if distances[target, column] < MATCH_M:
                track = listed[column]
                ids[row, target] = track["id"]
                measured[row, target] = track.get("points", 1) > 0
                errors[row, target] = [*track["position"], *track["velocity"]] - states[row, target, :6]
                error, covariance = errors[row, target, :3], np.reshape(track["covariance"], (6, 6))[:3, :3]
                solvable = np.linalg.det(covariance) > 0
                squared_sigmas[row, target] = (
                    error @ np.linalg.solve(covariance, error) if solvable else np.inf
                )
    scored = times >= times[0] + WARM_UP_S
    in_view = states[..., 6] >= 1
    return Alignment(
        times, states[..., :6], in_view, ids, measured, errors, squared_sigmas, primary, tracks, scored
    )


def score(aligned: Alignment) -> dict[str, float]:
    """NaN where there is nothing to measure."""
    wanted = aligned.in_view & aligned.scored[:, None]
    near, found = aligned.ranges <= NEAR_M, wanted & ~np.isnan(aligned.ids)
    position_errors = np.linalg.norm(aligned.errors[..., :3], axis=2)
    verdicts = _verdicts(aligned)
    held = (aligned.primary[:, None] - aligned.truth[..., :3])[wanted & (wanted.shape[1] == 1)]
    minutes = (aligned.times[-1] - aligned.times[0]) / 60
    waits = times_to_first_track(aligned)
    return {
        "recall_near": _mean(found[wanted & near]),
        "recall_far": _mean(found[wanted & ~near]),
        "precision": _mean([verdict for each in verdicts.values() for verdict in each]),
        "rmse_near_m": _rms(position_errors[found & near]),
        "rmse_far_m": _rms(position_errors[found & ~near]),
        "velocity_rmse_m_s": _rms(np.linalg.norm(aligned.errors[found][:, 3:], axis=1)),
        "inside_95": _mean(aligned.squared_sigmas[found] < CHI2_3_95),
        "id_switches": _id_switches(aligned),
        "id_swaps": _id_swaps(aligned),
        "false_tracks_per_min": sum(_mean(each) < 0.5 for each in verdicts.values()) / float(minutes),
        "primary_rmse_m": _rms(np.linalg.norm(held, axis=1)),
        **{f"rmse_{axis}_m": _rms(aligned.errors[found][:, column]) for column, axis in enumerate("xyz")},
        **{f"primary_rmse_{axis}_m": _rms(held[:, column]) for column, axis in enumerate("xyz")},
        "time_to_first_track_s": float(np.median(waits)) if waits else np.nan,
        "gospa_m": _mean([_gospa_at(aligned, int(row)) for row in np.flatnonzero(aligned.scored)]),
    }


def gospa(targets: Floats, tracks: Floats, cutoff: float = MATCH_M) -> float:
    """Generalised optimal sub-pattern assignment, with p = 2 and alpha = 2."""
    costs = np.minimum(np.linalg.norm(targets[:, None] - tracks, axis=2), cutoff) ** 2
    unpaired = abs(len(targets) - len(tracks))
    return float(np.sqrt(costs[linear_sum_assignment(costs)].sum() + unpaired * cutoff**2 / 2))


def times_to_first_track(aligned: Alignment) -> list[float]:
    """For each target, from first being in view within 20 m. One never found waits to the end."""
    waits = []
    for close, ids in zip(
        (aligned.in_view & (aligned.ranges <= FIRST_TRACK_M)).T, aligned.ids.T, strict=True
    ):
        if close.any():
            times, tracked = aligned.times[close.argmax() :], ~np.isnan(ids[close.argmax() :])
            waits.append(float(times[tracked.argmax() if tracked.any() else -1] - times[0]))
    return waits


def _gospa_at(aligned: Alignment, row: int) -> float:
    """A track that rightly follows a target out of view is neither wanted nor false."""
    tracks, in_view = aligned.tracks[row], aligned.in_view[row]
    excused = np.isin(tracks[:, 0], aligned.ids[row, ~in_view])
    return gospa(aligned.truth[row, in_view, :3], tracks[~excused, 1:])


def _verdicts(aligned: Alignment) -> dict[float, list[bool]]:
    """For each track, whether it was on a target in each message."""
    verdicts = defaultdict(list)
    for row in np.flatnonzero(aligned.scored):
        for track in aligned.tracks[row][:, 0]:
            verdicts[track].append(track in aligned.ids[row])
    return verdicts


def _id_switches(aligned: Alignment) -> int:
    """A new id after a spell out of view is no switch."""
    switches = 0
    for in_view, ids in zip(aligned.in_view[aligned.scored].T, aligned.ids[aligned.scored].T, strict=True):
        found = in_view & ~np.isnan(ids)
        same_spell = np.diff(np.cumsum(~in_view)[found]) == 0
        switches += int((same_spell & (np.diff(ids[found]) != 0)).sum())
    return switches


def _id_swaps(aligned: Alignment) -> int:
    """The ids that have surely followed two targets, in view or not."""
    close = np.linalg.norm(aligned.errors[..., :3], axis=2) < SURE_M
    sure = close & aligned.measured & aligned.scored[:, None]
    messages = Counter(zip(aligned.ids[sure], np.nonzero(sure)[1], strict=True))
    targets = Counter(track for (track, _), count in messages.items() if count >= SURE_MESSAGES)
    return sum(count > 1 for count in targets.values())


def _mean(values: ArrayLike) -> float:
    return float(np.mean(np.asarray(values))) if np.size(values) else np.nan


def _rms(values: Floats) -> float:
    return float(np.sqrt(_mean(values**2)))
