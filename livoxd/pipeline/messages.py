"""The state message."""

import uuid
from collections.abc import Sequence
from typing import Any

from livoxd.common.sight import hiding
from tracker import Estimate, Track

SCHEMA = 1
Message = dict[str, Any]


class MessageWriter:
    def __init__(self, run_id: str | None = None) -> None:
        self._run_id = run_id or uuid.uuid4().hex[:16]
        self._seq = -1
        self._monotonic_ns = -1

    def message(
        self, estimate: Estimate | None, warnings: Sequence[str], time_ns: int, monotonic_ns: int
    ) -> Message:
        """With no estimate, a `no_data` message."""
        status = "no_data" if estimate is None else "degraded" if warnings or estimate.warnings else "ok"
        estimate = estimate or Estimate()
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
            "attitude": None if estimate.attitude is None else estimate.attitude.tolist(),
            "primary": estimate.primary,
            "tracks": [_track(track) for track in estimate.tracks],
        }


def _track(track: Track) -> Message:
    world = track.world
    return {
        "id": track.id,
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
