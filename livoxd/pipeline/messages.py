"""The state message."""

import uuid
from collections.abc import Sequence
from typing import Any

from livoxd.common.sight import hiding
from tracker import Estimate, Track
from tracker.data import Floats, LocalState, Odometry, Relayed, Teammate

SCHEMA = 1
Message = dict[str, Any]


class MessageWriter:
    def __init__(self, run_id: str | None = None) -> None:
        self._run_id = run_id or uuid.uuid4().hex[:16]
        self._seq = -1
        self._monotonic_ns = -1

    def message(
        self,
        estimate: Estimate | None,
        warnings: Sequence[str],
        time_ns: int,
        monotonic_ns: int,
        unplaced: tuple[Teammate, ...] = (),
    ) -> Message:
        """With no estimate, a `no_data` message, whose teammates are `unplaced`."""
        status = "no_data" if estimate is None else "degraded" if warnings or estimate.warnings else "ok"
        estimate = estimate or Estimate(teammates=unplaced)
        warnings = list(dict.fromkeys([*warnings, *estimate.warnings]))
        self._seq += 1
        self._monotonic_ns = max(monotonic_ns, self._monotonic_ns + 1)
        return {
            "schema": SCHEMA,
            "run_id": self._run_id,
            "seq": self._seq,
            "time_ns": time_ns,
            "monotonic_ns": self._monotonic_ns,
            "status": status,
            "warnings": warnings,
            "sighted": status != "no_data" and not hiding(warnings),
            "ego": estimate.ego,
            "attitude": _numbers(estimate.attitude),
            "odometry": estimate.odometry and _odometry(estimate.odometry),
            "local": estimate.local and _local(estimate.local),
            "primary": estimate.primary,
            "tracks": [_track(track) for track in estimate.tracks],
            "teammates": [_teammate(teammate) for teammate in estimate.teammates],
            "relayed": [_relayed(aircraft) for aircraft in estimate.relayed],
        }


def _track(track: Track) -> Message:
    world = track.world
    return {
        "id": track.id,
        "name": track.name,
        "state": track.state,
        "position": track.position.tolist(),
        "velocity": track.velocity.tolist(),
        "acceleration": track.acceleration.tolist(),
        "covariance": track.covariance.ravel().tolist(),
        "age_s": track.age_s,
        "since_update_s": track.since_update_s,
        "points": track.points,
        "confidence": track.confidence,
        "size_m": track.size_m,
        "world": world and {"position": world.position.tolist(), "velocity": world.velocity.tolist()},
    }


def _teammate(teammate: Teammate) -> Message:
    return {
        "name": teammate.name,
        "heard_s": teammate.heard_s,
        "state": teammate.state,
        **_place(teammate),
        "track": teammate.track,
        "heading_rad": teammate.heading_rad,
        "doubt": teammate.doubt,
    }


def _relayed(aircraft: Relayed) -> Message:
    return {**_place(aircraft), "size_m": aircraft.size_m, "seen_by": list(aircraft.seen_by)}


def _place(aircraft: Teammate | Relayed) -> Message:
    return {
        "position": _numbers(aircraft.position),
        "velocity": _numbers(aircraft.velocity),
        "covariance": _numbers(aircraft.covariance),
    }


def _odometry(own: Odometry | LocalState) -> Message:
    return {
        "position": own.position.tolist(),
        "velocity": own.velocity.tolist(),
        "anchored": bool(own.anchored),
    }


def _local(local: LocalState) -> Message:
    return {
        "attitude": local.attitude.tolist(),
        **_odometry(local),
        "tilt_sigma_rad": float(local.tilt_sigma_rad),
        "corrections": local.corrections.tolist(),
    }


def _numbers(array: Floats | None) -> list[float] | None:
    return None if array is None else array.ravel().tolist()
