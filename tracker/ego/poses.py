"""The observer's recent poses, carried into a steady frame, which never jumps though they may."""

import numpy as np

from tracker.data import Floats, Poses
from tracker.ego.rotations import from_quaternions, from_vectors, to_vectors

FRESH_S = 0.45  # extrapolation holds to about 0.3 m for this long
FIT_S = 0.35  # long enough to average jitter out of the velocity, short enough to follow a manoeuvre
FIT_POSES = 4
SHORTEST_SPAN_S = 0.03
# For three axes of position, then three of turn.
JUMP, JUMP_JITTERS = np.repeat([0.25, 0.03], 3), 6.0  # beyond jitter...
HARDEST = np.repeat([15.0, 25.0], 3)  # ...and beyond the acceleration of a multirotor
JITTER_POSES = 30


class PoseHistory:
    """A world point w lies at `rotation @ w + shift` in the steady frame."""

    def __init__(self) -> None:
        self.rotation: Floats = np.eye(3)
        self.shift: Floats = np.zeros(3)
        self.seen = False
        self._jitter, self._jitter_poses = np.zeros(6), 0
        self._times, self._positions, self._attitudes = np.empty(0), np.empty((0, 3)), np.empty((0, 3, 3))

    @property
    def newest(self) -> float:
        return float(self._times[-1])

    @property
    def gap_s(self) -> float:
        return float(np.ptp(self._times)) / (len(self._times) - 1) if len(self._times) > 1 else 0.0

    @property
    def jitter(self) -> Floats:
        """How far a pose usually is from where the two before it lead: in turn, and in position."""
        return np.array([self._jitter[3:].max(), self._jitter[:3].max()])

    def usable(self, now: float) -> bool:
        return len(self._times) > 1 and now - FRESH_S < self.newest > self._times[0] + SHORTEST_SPAN_S

    def update(self, poses: Poses | None, now: float) -> None:
        if len(self._times) and self.newest < now - FRESH_S:
            self._keep(slice(0))
        if poses is None or not len(poses.times):
            return
        times, positions, quaternions = (np.asarray(column, float) for column in poses)
        sound = np.isfinite(np.abs(positions).sum(axis=1))  # also catches coordinates too large to add
        sound &= np.abs(np.square(quaternions).sum(axis=1) - 1) < 0.5
        sound &= np.abs(times - now) < 2 * FRESH_S
        earlier = np.concatenate(
            [self._times[-1:] if len(self._times) else [-np.inf], np.where(sound, times, -np.inf)]
        )
        sound &= times > np.maximum.accumulate(earlier)[:-1] + 1e-4
        known, self.seen = len(self._times), self.seen or bool(sound.any())
        self._times = np.concatenate([self._times, times[sound]])
        self._positions = np.concatenate([self._positions, positions[sound]])
        self._attitudes = np.concatenate([self._attitudes, from_quaternions(quaternions[sound])])
        self._bridge_jumps(max(known, 2))
        if len(self._times) > FIT_POSES:
            self._keep(
                slice(
                    min(int(self._times.searchsorted(self.newest - FIT_S)), len(self._times) - FIT_POSES),
                    None,
                )
            )

    def path(self, now: float) -> Floats:
        """Steady position, velocity and acceleration at `now`, as rows, from a fit to the recent poses."""
        ago = self._times - now
        terms = 3 if len(ago) >= FIT_POSES and ago[-1] - ago[0] > FIT_S / 2 else 2
        basis = np.stack([np.ones_like(ago), ago, ago * ago / 2][:terms])
        path = np.zeros((3, 3))
        path[:terms] = np.linalg.solve(basis @ basis.T, basis @ (self._positions - self._positions[-1]))
        path[0] += self._positions[-1]
        path = path @ self.rotation.T
        path[0] += self.shift
        return path

    def attitudes(self, times: Floats) -> Floats:
        """Body to steady. Past the newest pose, its last rate of turn goes on."""
        after = self._times.searchsorted(times).clip(1, len(self._times) - 1)
        before = after - 1
        # Poses that come in close pairs would turn their jitter into a wild rate.
        before[times > self.newest] = max(self._times.searchsorted(self.newest - SHORTEST_SPAN_S / 2) - 1, 0)
        start = self._attitudes[before]
        share = (times - self._times[before]) / (self._times[after] - self._times[before])
        turn = to_vectors(start.swapaxes(1, 2) @ self._attitudes[after])
        return np.asarray(self.rotation @ start @ from_vectors(turn * share[:, None]))

    def _bridge_jumps(self, first: int) -> None:
        """Where a pose leaps, its world has moved: move the poses before it and the steady frame."""
        heeded = False
        while first < len(self._times):
            times, positions, attitudes = (
                rows[first - 2 :] for rows in (self._times, self._positions, self._attitudes)
            )
            gaps = (times[1:] - times[:-1])[:, None]
            moves, turns = (
                positions[1:] - positions[:-1],
                to_vectors(attitudes[:-1].swapaxes(1, 2) @ attitudes[1:]),
            )
            ratio, reach = gaps[1:] / gaps[:-1], gaps[1:] * (gaps[1:] + gaps[:-1]) / 2
            steps = np.hstack([moves, turns])
            surprises = (np.abs(steps[1:] - steps[:-1] * ratio) - HARDEST * reach) / np.maximum(ratio / 2, 1)
            leapt = surprises > np.maximum(JUMP, JUMP_JITTERS * self._jitter)
            if not heeded:
                heeded = True
                self._heed_jitter(surprises)
            if not leapt.any():
                return
            at = int(leapt.any(axis=1).argmax())
            first += at
            # With one step behind it, that step may have been the leap, so it is no guide.
            trust = ratio[at] * (first > 2)
            expected_attitude = attitudes[at + 1] @ from_vectors(turns[at] * trust)
            turn = attitudes[at + 2] @ expected_attitude.T
            move = positions[at + 2] - turn @ (positions[at + 1] + moves[at] * trust)
            self._positions[:first] = self._positions[:first] @ turn.T + move
            self._attitudes[:first] = turn @ self._attitudes[:first]
            self.rotation = self.rotation @ turn.T
            self.shift = self.shift - self.rotation @ move
            if first == 2:
                self._keep(slice(2, None))
                first = 1
            first += 1

    def _heed_jitter(self, surprises: Floats) -> None:
        """Each counts for no more than the limit of a jump, so jumps do not pass for jitter."""
        self._jitter_poses = min(self._jitter_poses + len(surprises), max(JITTER_POSES, len(surprises)))
        sizes = surprises.clip(0, np.maximum(JUMP, JUMP_JITTERS * self._jitter))
        self._jitter += (sizes - self._jitter).sum(axis=0) / self._jitter_poses

    def _keep(self, which: slice) -> None:
        self._times, self._positions, self._attitudes = (
            self._times[which],
            self._positions[which],
            self._attitudes[which],
        )
