"""A flight's messages as columns of numbers, which take a tenth of the memory."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.common.datagrams import Integers
from livoxd.pipeline.messages import Message
from tracker.data import Floats, Mask

_IDS_A_RUN = 2**32  # every run of the service counts its ids from 1 again
_UNKNOWN = (np.nan,) * 4


@dataclass(frozen=True)
class Flight:
    times: Floats  # for each message
    attitudes: Floats  # NaN where the message has none
    # The rest has a row for each track in each message.
    message: Integers
    ids: Floats
    is_primary: Mask
    measured: Mask  # it had returns in that frame
    positions: Floats
    velocities: Floats
    covariances: Floats  # of the position

    @property
    def starts(self) -> Integers:
        """Each message's first row of tracks, and one past the last."""
        return self.message.searchsorted(np.arange(len(self.times) + 1))


def tabulate(messages: Iterable[Message]) -> Flight:
    heads, tracks, runs = array("d"), array("d"), dict[str, int]()
    for row, message in enumerate(messages):
        heads.extend((message["time_ns"] / 1e9, *(message.get("attitude") or _UNKNOWN)))
        first_id = runs.setdefault(message.get("run_id", ""), len(runs)) * _IDS_A_RUN
        for track in message["tracks"]:
            covariance = track["covariance"]
            flags = track["id"] == message["primary"], track.get("points", 1) > 0
            tracks.extend((row, first_id + track["id"], *flags, *track["position"], *track["velocity"]))
            tracks.extend((*covariance[:3], *covariance[6:9], *covariance[12:15]))
    times, attitudes = np.hsplit(np.reshape(heads, (-1, 5)), [1])
    attitudes[np.linalg.norm(attitudes, axis=1) < 0.5] = np.nan
    keys, positions, velocities, covariances = np.hsplit(np.reshape(tracks, (-1, 19)), [4, 7, 10])
    rows, ids, is_primary, measured = keys.T
    return Flight(
        *(times[:, 0], attitudes, rows.astype(np.int64), ids, is_primary > 0, measured > 0),
        *(positions, velocities, covariances.reshape(-1, 3, 3)),
    )


def turned(attitudes: Floats, vectors: Floats, inverse: bool = False) -> Floats:
    """Each vector by its own quaternion. NaN where that is."""
    result, known = np.full_like(vectors, np.nan), ~np.isnan(attitudes[:, 0])
    if known.any():
        result[known] = Rotation.from_quat(attitudes[known]).apply(vectors[known], inverse)
    return result
