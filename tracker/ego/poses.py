"""The observer's recent poses, carried into a steady frame, which never jumps though they may."""

import numpy as np

from tracker.data import Floats, Poses
from tracker.ego.algebra import solve
from tracker.ego.rotations import from_quaternions, from_vectors, to_vectors

FRESH_S = 0.45  # extrapolation holds to about 0.3 m for this long
FIT_S = 0.35  # long enough to average jitter out of the velocity, short enough to follow a manoeuvre
OLDEST_S = 1.5  # poses wait through a leg before they are read
FARTHEST_M = 1e8  # beyond any coordinates on Earth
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
        self.gap_s = 0.0  # between poses
        self.jitter = 0.0, 0.0  # how far a pose usually is from where the two before it lead, in rad and m
        self._jitter, self._jitter_poses = np.zeros(6), 0
        self._times, self._positions, self._attitudes = np.empty(0), np.empty((0, 3)), np.empty((0, 3, 3))

    @property
    def newest(self) -> float:
        return float(self._times.item(-1))

    def usable(self, now: float) -> bool:
        return len(self._times) > 1 and now - FRESH_S < self.newest > self._times[0] + SHORTEST_SPAN_S

    def update(self, poses: Poses | None, now: float) -> None:
        if poses is not None and len(poses.times):
            self._append(*self._sound(poses, now))
        if len(self._times) and self.newest < now - FRESH_S:
            self._keep(slice(0))

    def _sound(self, poses: Poses, now: float) -> tuple[Floats, Floats, Floats]:
        """Those that can be computed with, and come in order."""
        times, positions, quaternions = (np.asarray(column, float) for column in poses)
        sound = (np.abs(positions) < FARTHEST_M).all(axis=1) & (times > now - OLDEST_S)
        sound &= (np.abs(np.vecdot(quaternions, quaternions) - 1) < 0.5) & (times < now + 2 * FRESH_S)
        earlier = np.concatenate(
            [[self.newest if len(self._times) else -np.inf], np.where(sound, times, -np.inf)]
        )
        sound &= times > np.maximum.accumulate(earlier)[:-1] + 1e-4
        if np.count_nonzero(sound) == len(sound):
            return times, positions, quaternions
        return times[sound], positions[sound], quaternions[sound]

    def _append(self, times: Floats, positions: Floats, quaternions: Floats) -> None:
        if not len(times):
            return
        if len(self._times) and times.item(0) > self.newest + FRESH_S + self.gap_s:
            self._keep(slice(0))
        known, self.seen = len(self._times), True
        self._times = np.concatenate([self._times, times])
        self._positions = np.concatenate([self._positions, positions])
        self._attitudes = np.concatenate([self._attitudes, from_quaternions(quaternions)])
        self._bridge_jumps(max(known, 2))
        if (spare := len(self._times) - FIT_POSES) > 0:
            self._keep(slice(min(int(self._times.searchsorted(self.newest - FIT_S)), spare), None))
        self.gap_s = (self.newest - self._times.item(0)) / max(len(self._times) - 1, 1)

    def path(self, now: float) -> Floats:
        """Steady position, velocity and acceleration at `now`, as rows, from a fit to the recent poses."""
        ago = self._times - now
        terms = 3 if len(ago) >= FIT_POSES and ago[-1] - ago[0] > FIT_S / 2 else 2
        basis = np.array([ago**0, ago, ago * ago / 2][:terms])
        path = np.zeros((3, 3))
        path[:terms] = solve(basis @ basis.T, basis @ (self._positions - self._positions[-1]))
        path[0] += self._positions[-1]
        path = path @ self.rotation.T
        path[0] += self.shift
        return path

    def attitudes(self, times: Floats) -> Floats:
        """Body to steady. Past the newest pose, its last rate of turn goes on."""
        after = self._times[1:-1].searchsorted(times) + 1
        before = after - 1
        # Poses that come in close pairs would turn their jitter into a wild rate.
        earlier = int(self._times.searchsorted(self.newest - SHORTEST_SPAN_S / 2)) - 1
        before[times > self.newest] = max(earlier, 0)
        start = self._attitudes.take(before, axis=0)
        share = (times - self._times[before]) / (self._times[after] - self._times[before])
        turn = to_vectors(start.swapaxes(1, 2) @ self._attitudes.take(after, axis=0))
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
            steps = np.concatenate([moves, turns], axis=1)
            surprises = (np.abs(steps[1:] - steps[:-1] * ratio) - HARDEST * reach) / np.maximum(ratio / 2, 1)
            leapt = surprises > np.maximum(JUMP, JUMP_JITTERS * self._jitter)
            if not heeded:
                heeded = True
                self._heed_jitter(surprises)
            if not np.count_nonzero(leapt):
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
        sizes = np.minimum(np.maximum(surprises, 0), np.maximum(JUMP, JUMP_JITTERS * self._jitter))
        self._jitter += (sizes - self._jitter).sum(axis=0) / self._jitter_poses
        by_axis = self._jitter.tolist()
        self.jitter = max(by_axis[3:]), max(by_axis[:3])

    def _keep(self, which: slice) -> None:
        self._times, self._positions, self._attitudes = (
            self._times[which],
            self._positions[which],
            self._attitudes[which],
        )
