"""Keeps the local frame level, and notices when gravity is not where the mount says."""

import math

import numpy as np

from tracker.data import Floats
from tracker.ego.odometry import Odometry
from tracker.ego.rotations import from_vector, length, to_upright, to_vector

LEVEL_S = 6.0  # so slowly that the scenery does not seem to move
LEVEL_ENOUGH_RAD = 0.003  # 10 cm at the edge of range
EASING_S = 0.7  # a track follows a change this slow without trailing it
ASKEW_RAD = math.radians(12)  # a frame that is this far out is put right at once
UPRIGHT_S = 3.0  # with nothing to tell down, the body is taken to be upright on average
LEANING_RAD = math.radians(40)  # though it may lean this far for a while
MOUNT_S = 3.0  # longer than an acceleration lasts
MOUNT_TILT_RAD = {"pose": math.radians(15), "imu": math.radians(25)}  # in flight, the body itself leans
_NONE: Floats = np.zeros(3)


class LocalFrame:
    """The odometry's frame, turned about the observer so that it stays level."""

    def __init__(self) -> None:
        self.rotation: Floats = np.eye(3)  # from the odometry's axes
        self._position, self._followed = np.zeros((2, 3))  # the observer: here, and in the odometry's frame
        self._usual_up: Floats | None = None
        self._owed: Floats | None = None  # rows: the turn and the shift that `ease_in` has held back
        self.lead = _NONE  # by which a pose has the observer ahead of the odometry, since that was corrected

    def take_lead(self) -> Floats:
        """When the odometry has been corrected."""
        lead, self.lead = self.lead, _NONE
        return lead

    def ease_in(self, attitude: Floats, position: Floats, odometry: Odometry) -> None:
        """Spreads a small correction from that state over the next frames: a step would jolt every track."""
        turn, shift = odometry.attitude.dot(attitude.T), odometry.position - position
        self.rotation, self._followed = self.rotation.dot(turn.T), self._followed + shift
        owed = np.array([to_vector(turn), shift])
        self._owed = owed if self._owed is None else self._owed + owed

    def offsets(self, places: Floats) -> Floats:
        """From the observer as last followed, in the odometry's axes."""
        return np.asarray((places - self._position).dot(self.rotation))

    def path(self, odometry: Odometry) -> Floats:
        position = odometry.position + self.lead
        path = np.array([position - self._followed, odometry.velocity, odometry.acceleration])
        path = path.dot(self.rotation.T)
        path[0] += self._position
        self._position, self._followed = path[0], position
        return np.asarray(path)

    def follow(self, odometry: Odometry, up: Floats | None, dt: float) -> Floats | None:
        """Eases the local vertical towards `up`. Gives the turn if it had to be sudden."""
        if self._owed is not None:
            paid = self._owed * min(dt / EASING_S, 1)
            self.rotation, self._followed = self.rotation.dot(from_vector(paid[0])), self._followed - paid[1]
            self._owed = self._owed - paid
        if up is not None:
            self._usual_up = None
            return self._turn_to(up, dt, ASKEW_RAD)
        body_up = odometry.attitude[:, 2]
        usual = body_up if self._usual_up is None else self._usual_up
        self._usual_up = usual + (body_up - usual) * min(dt / UPRIGHT_S, 1)
        return self._turn_to(self._usual_up, dt / UPRIGHT_S, LEANING_RAD)

    def _turn_to(self, up: Floats, dt: float, askew_rad: float) -> Floats | None:
        tilt = to_upright(self.rotation.dot(up))
        angle = length(tilt)
        if angle < LEVEL_ENOUGH_RAD:
            return None
        turn = from_vector(tilt * (1 if angle > askew_rad else min(dt / LEVEL_S, 1)))
        self.rotation = turn.dot(self.rotation)
        return turn if angle > askew_rad else None


class MountCheck:
    def __init__(self) -> None:
        self._forces = np.zeros((2, 3))  # averages: in body axes, and in the pose's
        self._seconds, self.wrong = 0.0, False

    def feel(self, force: Floats, pose_attitude: Floats | None, dt: float) -> None:
        posed = force if pose_attitude is None else pose_attitude @ force
        self._forces += (np.array([force, posed]) - self._forces) * min(dt / MOUNT_S, 1)
        self._seconds += dt
        # A pose tells a leaning body from a leaning mount. If it alone leans, the fault is its own.
        in_body, in_pose = (math.atan2(math.hypot(x, y), z) for x, y, z in self._forces.tolist())
        # Early on, the average still holds the observer's first acceleration.
        allowed_rad = MOUNT_TILT_RAD["imu" if pose_attitude is None else "pose"] * max(
            1, MOUNT_S / (self._seconds + 1)
        )
        self.wrong = min(in_body, in_pose) > allowed_rad
