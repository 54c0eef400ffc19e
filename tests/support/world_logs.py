"""One body's path, saved as other programs would. tests/livoxd/files/test_logs.py anchors their layouts."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

SITE_DEG, SITE_HEIGHT_M = np.array([47.4, 8.5]), 450.0
METRES_A_DEGREE = np.array([111186.5, 75491.83])  # of latitude and longitude, at that place and height


class Body(NamedTuple):
    times: np.ndarray
    positions: np.ndarray
    attitudes: Rotation

    def at(self, rows):
        return Body(*(part[rows] for part in self))

    def late(self, seconds):
        return self._replace(times=self.times + seconds)


def _text(header, rows, delimiter=","):
    return "\n".join([*header, *(delimiter.join(map(str, row)) for row in rows)]) + "\n"


def _stamps(body):
    return (np.rint(body.times * 1e6).astype(np.int64) * 1000).tolist()


def _poses(body, scalar_first=False):
    return np.c_[body.positions, body.attitudes.as_quat(scalar_first=scalar_first)].round(6).tolist()


def tum(body):
    rows = ([f"{time:.6f}", *pose] for time, pose in zip(body.times, _poses(body), strict=True))
    return _text(["# timestamp tx ty tz qx qy qz qw"], rows, " ")


def bare(body):
    return _text([], np.c_[body.times, body.positions].round(6).tolist(), " ")


def euroc(body):
    names = [f"p_RS_R_{axis} [m]" for axis in "xyz"] + [f"q_RS_{axis} []" for axis in "wxyz"]
    rows = ([ns, *pose] for ns, pose in zip(_stamps(body), _poses(body, True), strict=True))
    return _text([", ".join(["#timestamp", *names])], rows)


def rostopic(body):
    names = [f"header.{name}" for name in ("seq", "stamp", "frame_id")]
    names += [f"pose.position.{axis}" for axis in "xyz"] + [f"pose.orientation.{axis}" for axis in "xyzw"]
    rows = ([ns + 10**8, 0, ns, "map", *pose] for ns, pose in zip(_stamps(body), _poses(body), strict=True))
    return _text([",field.".join(["%time", *names])], rows)


def angles(body):
    rows = np.c_[body.times, 1000 * body.positions, body.attitudes.as_euler("ZYX", degrees=True)].round(6)
    return _text(["Time [s];X [mm];Y [mm];Z [mm];Yaw [deg];Pitch [deg];Roll [deg]"], rows.tolist(), ";")


def motive(*bodies, start=None):
    """The bodies are named drone0 and onwards. The take starts at the first row, or at `start`."""
    start = bodies[0].times[0] if start is None else start
    began = datetime.fromtimestamp(start)
    facts = f"Capture Start Time,{began:%Y-%m-%d %I.%M.%S}.{began.microsecond // 1000:03d} {began:%p}"
    header = [
        f"Format Version,1.23,Take Name,a,{facts},Rotation Type,Quaternion,Length Units,Millimeters",
        "",
        ",Type" + ",Rigid Body" * 7 * len(bodies),
        ",Name" + "".join(f",drone{number}" * 7 for number in range(len(bodies))),
        ",ID" + ",1" * 7 * len(bodies),
        "," + (",Rotation" * 4 + ",Position" * 3) * len(bodies),
        "Frame,Time (Seconds)" + ",X,Y,Z,W,X,Y,Z" * len(bodies),
    ]
    columns = [bodies[0].times - start]
    for body in bodies:
        columns.append(body.attitudes.as_quat()[:, [0, 2, 1, 3]] * [1, 1, -1, 1])
        columns.append(body.positions[:, [0, 2, 1]] * [1000, 1000, -1000])
    rows = np.column_stack(columns).round(6).tolist()
    return _text(header, ([frame, *row] for frame, row in enumerate(rows)))


def rtklib(body):
    """With x to the east and y to the north."""
    degrees = SITE_DEG + body.positions[:, [1, 0]] / METRES_A_DEGREE
    rows = []
    for time, (latitude, longitude), up in zip(body.times, degrees, body.positions[:, 2], strict=True):
        date = f"{datetime.fromtimestamp(round(time + 18, 3), UTC):%Y/%m/%d %H:%M:%S.%f}"[:-3]
        rows.append([date, f"{latitude:14.9f}", f"{longitude:14.9f}", f"{SITE_HEIGHT_M + up:10.4f}", 1, 12])
    return _text(["%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns"], rows, " ")


WITH_ATTITUDE = tum, euroc, rostopic, angles, motive
