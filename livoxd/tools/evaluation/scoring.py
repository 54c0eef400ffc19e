"""The accuracy figures. docs/evaluation.md defines each."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from livoxd.common.datagrams import Integers
from livoxd.common.errors import InputError
from livoxd.files.truth import Truth, truth_at
from livoxd.pipeline.messages import Message
from livoxd.tools.evaluation.flight import Flight, tabulate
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

    @property
    def known(self) -> Mask:
        """Outside the holes in the truth."""
        return ~np.isnan(self.truth[..., 0])

    @property
    def complete(self) -> Mask:
        """(messages,): scored, and with every target known. Only there can a track be called false."""
        return np.asarray(self.scored & self.known.all(axis=1))

    @property
    def holes(self) -> int:
        return int(np.count_nonzero(np.diff((self.scored & ~self.complete).astype(int), prepend=0) > 0))

    @property
    def unscored_s(self) -> float:
        return float(np.diff(self.times)[(self.scored & ~self.complete)[1:]].sum())


def align(messages: Iterable[Message], truth: Truth) -> Alignment:
    return match(tabulate(messages), truth)


def require_length(times: Floats) -> None:
    if not len(times) or times[-1] < times[0] + WARM_UP_S:
        raise InputError(
            f"the first {WARM_UP_S:g} s are not scored, and the tracks end sooner; give a longer run"
        )


def match(flight: Flight, truth: Truth) -> Alignment:
    times = flight.times
    require_length(times)
    states = truth_at(truth, times)
    partners = _partners(flight, states[..., :3])
    found, rows = partners >= 0, partners[partners >= 0]
    ids, squared_sigmas = np.full((2, *found.shape), np.nan)
    measured, errors = np.zeros(found.shape, bool), np.full((*found.shape, 6), np.nan)
    ids[found], measured[found] = flight.ids[rows], flight.measured[rows]
    errors[found] = np.hstack([flight.positions[rows], flight.velocities[rows]]) - states[found][:, :6]
    squared_sigmas[found] = _squared_sigmas(errors[found][:, :3], flight.covariances[rows])
    held = np.vstack([np.zeros(3), flight.positions[flight.is_primary]])
    return Alignment(
        times=times,
        truth=states[..., :6],
        in_view=(states[..., 6] >= 1) & ~np.isnan(states[..., 0]),
        ids=ids,
        measured=measured,
        errors=errors,
        squared_sigmas=squared_sigmas,
        primary=held[flight.message[flight.is_primary].searchsorted(np.arange(len(times)), "right")],
        tracks=np.split(np.column_stack([flight.ids, flight.positions]), flight.starts[1:-1]),
        scored=times >= times[0] + WARM_UP_S,
    )


def _partners(flight: Flight, targets: Floats) -> Integers:
    """For each message and target, the row of its track, or -1."""
    partners = np.full(targets.shape[:2], -1)
    for row, (start, end) in enumerate(pairwise(flight.starts)):
        distances = np.linalg.norm(targets[row, :, None] - flight.positions[start:end], axis=2)
        chosen, tracks = linear_sum_assignment(np.fmin(distances, MATCH_M))
        near = distances[chosen, tracks] < MATCH_M
        partners[row, chosen[near]] = start + tracks[near]
    return partners


def _squared_sigmas(errors: Floats, covariances: Floats) -> Floats:
    squares, solvable = np.full(len(errors), np.inf), np.linalg.det(covariances) > 0
    scaled = np.linalg.solve(covariances[solvable], errors[solvable, :, None])[..., 0]
    squares[solvable] = (errors[solvable] * scaled).sum(axis=1)
    return squares


def score(aligned: Alignment) -> dict[str, float]:
    """NaN where there is nothing to measure."""
    wanted = aligned.in_view & aligned.scored[:, None]
    near, found = aligned.ranges <= NEAR_M, wanted & ~np.isnan(aligned.ids)
    position_errors = np.linalg.norm(aligned.errors[..., :3], axis=2)
    verdicts = _verdicts(aligned)
    held = (aligned.primary[:, None] - aligned.truth[..., :3])[wanted & (wanted.shape[1] == 1)]
    minutes = (aligned.times[-1] - aligned.times[0] - aligned.unscored_s) / 60
    false_tracks = sum(_mean(each) < 0.5 for each in verdicts.values())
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
        "false_tracks_per_min": false_tracks / float(minutes) if aligned.complete.any() else np.nan,
        "primary_rmse_m": _rms(np.linalg.norm(held, axis=1)),
        **{f"rmse_{axis}_m": _rms(aligned.errors[found][:, column]) for column, axis in enumerate("xyz")},
        **{f"primary_rmse_{axis}_m": _rms(held[:, column]) for column, axis in enumerate("xyz")},
        "time_to_first_track_s": float(np.median(waits)) if waits else np.nan,
        "gospa_m": _mean([_gospa_at(aligned, int(row)) for row in np.flatnonzero(aligned.complete)]),
        "holes": aligned.holes,
        "unscored_s": aligned.unscored_s,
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
    excused = (tracks[:, :1] == aligned.ids[row, ~in_view]).any(axis=1)
    return gospa(aligned.truth[row, in_view, :3], tracks[~excused, 1:])


def _verdicts(aligned: Alignment) -> dict[float, list[bool]]:
    """For each track, whether it was on a target in each message."""
    verdicts = defaultdict(list)
    for row in np.flatnonzero(aligned.complete):
        matched = aligned.ids[row].tolist()
        for track in aligned.tracks[row][:, 0].tolist():
            verdicts[track].append(track in matched)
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
