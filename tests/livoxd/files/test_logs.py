# ruff: noqa: E501  (each sample file stays on one line)
"""Logs of other programs. RTKLIB's and ROS's are their own output; the other headers are as in public samples."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.common.errors import InputError
from livoxd.files.logs.earth import ecef, local_axes
from livoxd.files.logs.reader import read_observer, read_targets
from livoxd.files.poses import read_delays, read_poses
from livoxd.files.truth import read_truth

FOREIGN = Path(__file__).parents[2] / "foreign"
START_NS = 1700000000 * 10**9
POSE = [1.5, -2, 3, 0, 0, 0.6, 0.8]  # a yaw of 73.74 degrees
# A header, and a row of it with {s} seconds or {ns} nanoseconds.
FORMS = {
    "euroc": ("#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []", "{ns},1.5,-2,3,0.8,0,0,0.6"),
    "euroc state": ("#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1], v_RS_R_y [m s^-1], v_RS_R_z [m s^-1], b_w_RS_S_x [rad s^-1], b_w_RS_S_y [rad s^-1], b_w_RS_S_z [rad s^-1], b_a_RS_S_x [m s^-2], b_a_RS_S_y [m s^-2], b_a_RS_S_z [m s^-2]", "{ns},1.5,-2,3,0.8,0,0,0.6" + ",9" * 9),
    "tum": ("# ground truth trajectory\n# file: 'a.bag'\n# timestamp tx ty tz qx qy qz qw", "{s} 1.5 -2 3 0 0 0.6 0.8"),
    "a sentence of eight words": ("# the path of our drone on Monday morning", "{s} 1.5 -2 3 0 0 0.6 0.8"),
    "millimetres": ("t [s] x [mm] y [mm] z [mm] qx qy qz qw", "{s} 1500 -2000 3000 0 0 0.6 0.8"),
    "suffixes": ("time_ns,pos_x_cm,pos_y_cm,pos_z_cm,quat_w,quat_x,quat_y,quat_z", "{ns},150,-200,300,0.8,0,0,0.6"),
    "a row of units": ("t;x;y;z;roll;pitch;yaw\ns;mm;mm;mm;°;°;°", "{s};1500;-2000;3000;0;0;73,739795"),
    "a note of units": ("# units: mm\nt,x,y,z,qx,qy,qz,qw", "{s},1500,-2000,3000,0,0,0.6,0.8"),
    "degrees": ("t,x,y,z,yaw_deg,pitch_deg,roll_deg", "{s},1.5,-2,3,73.739795,0,0"),
    "bare degrees": ("t x y z roll pitch yaw", "{s} 1.5 -2 3 0 0 73.739795"),
    "bare radians": ("t x y z roll pitch yaw", "{s} 1.5 -2 3 0 0 1.2870022"),
    "ros 2": ("header.stamp.sec,header.stamp.nanosec,pose.position.x,pose.position.y,pose.position.z,pose.orientation.x,pose.orientation.y,pose.orientation.z,pose.orientation.w", "1700000000,{part},1.5,-2,3,0,0,0.6,0.8"),
    "ros with no stamp": ("%time,field.header.stamp,field.position.x,field.position.y,field.position.z,field.orientation.x,field.orientation.y,field.orientation.z,field.orientation.w", "{ns},0,1.5,-2,3,0,0,0.6,0.8"),
    "spare columns": ("note,t,x,y,z,qx,qy,qz,qw,gps_pos_x,alt,height [hands]", "ok,{s},1.5,-2,3,0,0,0.6,0.8,7,7,7"),
}  # fmt: skip
MOTIVE = """Format Version,1.23,Take Name,a,Take Notes,,Capture Frame Rate,120.000000,Capture Start Time,2023-11-14 10.13.20.500 PM,Rotation Type,Quaternion,Length Units,Millimeters,Coordinate Space,Global

,Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body Marker,Rigid Body Marker,Rigid Body Marker,Rigid Body Marker,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body
,Name,own,own,own,own,own,own,own,own,"own:Marker1","own:Marker1","own:Marker1","own:Marker1",other,other,other,other,other,other,other,other
,ID,"1","1","1","1","1","1","1","1","1","1","1","1","2","2","2","2","2","2","2","2"
,,Rotation,Rotation,Rotation,Rotation,Position,Position,Position,Mean Marker Error,Position,Position,Position,Marker Quality,Rotation,Rotation,Rotation,Rotation,Position,Position,Position,Mean Marker Error
Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z,,X,Y,Z,W,X,Y,Z,
0,0.000000,,,,,,,,,,,,,,,,,,,,
1,0.020000,0,0.6,0,0.8,1500,3000,2000,0.7,9,9,9,0.8,,,,,,,,
2,0.040000,0,0.6,0,0.8,1500,3000,2000,0.7,9,9,9,0.8,0,0,0,1,100,200,300,0.7
"""


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "log").write_text(text)
        return tmp_path / "log"

    return saved


def rows(row, count=3):
    parts = (20_000_001 * step for step in range(count))
    return "".join(row.format(s=f"{1700000000 + part // 10**9}.{part % 10**9:09d}", ns=START_NS + part, part=part) + "\n" for part in parts)  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_headers(saved, form):
    header, row = FORMS[form]
    log = read_poses(saved(f"{header}\n{rows(row)}"))
    assert (log.time_ns - START_NS).tolist() == [0, 20_000_001, 40_000_002]
    assert log.values == pytest.approx(np.tile(POSE, (3, 1)), abs=1e-6)


def test_angles_are_yaw_then_pitch_then_roll(saved):
    log = read_poses(saved("t x y z roll[deg] pitch[deg] yaw[deg]\n" + rows("{s} 0 0 0 90 30 90")))
    forward, left, _ = Rotation.from_quat(log.values[0, 3:]).apply(np.eye(3))
    assert [*forward, *left] == pytest.approx([0, 0.866, -0.5, 0, 0.5, 0.866], abs=1e-3)


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("zeit,a,b,c,d,e,f,g", "{s},0,0,0,0,0,0,1", "no column t, x.*unknown: zeit, a, b"),
        ("# T1 Ost Nord Hoch Q0 Q1 Q2 Q3", "{s} 0 0 0 1 0 0 0", "unknown: T1, Ost"),
        ("t,x,y,z,q0,q1,q2,q3", "{s},0,0,0,1,0,0,0", "no column qx, qy, qz, qw.*unknown: q0, q1"),
        ("t,x,y,z,roll,pitch,yaw", "{s},0,0,0,0.2,0.1,7", "fit degrees and radians"),
        ("", "{ns},0,0,0,1,0,0,0" + ",0" * 9, "17 columns and no header"),
    ],
)
def test_a_header_that_is_not_understood_is_never_replaced(saved, header, row, words):
    with pytest.raises(InputError, match=words):
        read_poses(saved(f"{header}\n{rows(row)}"))


@pytest.mark.parametrize("row", ["{s} 1.5 -2 3", "{s} 1.5 -2 3 0 0 0.6 0.8", "{s},1.5,-2,3,0,0,0.6,0.8", "{s},1,1.5,-2,3,0,0,0"])  # fmt: skip
def test_truth_with_no_header(saved, row):
    assert read_truth(saved(rows(row)))[1][:, 1:4].tolist() == [POSE[:3]] * 3


@pytest.mark.parametrize("topic", ["odometry", "pose", "tf", "point"])
def test_rostopic_by_its_stamps(topic):
    body = read_observer(FOREIGN / f"rostopic-{topic}.csv")
    assert (body.time_ns - START_NS).tolist() == [0, 20_000_000, 40_000_000]
    assert body.positions.tolist() == [[1.5, -2, 3], [2.5, -2, 3], [3.5, -2, 3]]
    assert body.attitudes is None if topic == "point" else body.attitudes.tolist() == [POSE[3:]] * 3


def test_each_child_frame_is_a_body(saved):
    text = (FOREIGN / "rostopic-tf.csv").read_text().replace("drone,2.5", "other,2.5")
    bodies = read_targets(saved(text))
    assert {body.name: body.positions[:, 0].tolist() for body in bodies} == {
        "drone": [1.5, 3.5],
        "other": [2.5],
    }


@pytest.mark.parametrize("form", ["week", "utc-dms", "ecef", "baseline"])
def test_rtklib_gives_one_place_and_time_in_every_form(form):
    body = read_observer(FOREIGN / f"rtklib-{form}.pos")
    assert body.time_ns.astype("M8[ns]")[1] == np.datetime64("2005-04-02T00:00:17")  # as it writes UTC
    assert body.positions[0] == pytest.approx([-3976219.1840, 3382371.6041, 3652511.1389], abs=1e-3)
    base = ecef(35.132057068, 139.624306577, 73.9077)
    assert local_axes(base) @ (body.positions[0] - base) == pytest.approx(
        [-953.338, 3196.2363, -6.404], abs=1e-3
    )


def test_rtklib_today_and_with_no_fix(saved, caplog):
    text = (FOREIGN / "rtklib-ecef.pos").read_text().replace("2005/", "2026/").replace("1344,  1", "1344,  2")
    body = read_observer(saved(text))
    assert body.time_ns.astype("M8[ns]")[1] == np.datetime64("2026-04-02T00:00:42")
    assert "1 solutions with no RTK fix" in caplog.text
    with pytest.raises(InputError, match="no attitude"):
        read_poses(saved(text))


@pytest.fixture
def in_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


def test_motive(saved, in_utc):
    path = saved(MOTIVE)
    log = read_poses(Path(f"{path}:own"))
    assert (log.time_ns - START_NS).tolist() == [520_000_000, 540_000_000]
    assert log.values[0] == pytest.approx(POSE)
    assert read_targets(path)[1].positions == pytest.approx(np.array([[0.1, -0.3, 0.2]]))
    with pytest.raises(InputError, match=r"several bodies \(own, other\)"):
        read_poses(path)
    with pytest.raises(InputError, match="no body 'third'"):
        read_poses(Path(f"{path}:third"))


@pytest.mark.parametrize(
    ("kind", "axes", "values"),
    [("XYZ", "X,Y,Z", "180,106.260205,180"), ("Quaternion", "X,Y,Z,W", "-0.5656854,0.4242641,0.4242641,0.5656854")],
    ids=["angles about the body's own axes", "a body whose z is up"],
)  # fmt: skip
def test_motives_other_rotations(saved, kind, axes, values):
    count = len(axes.split(","))
    header = [f"Format Version,1.23,Rotation Type,{kind},Length Units,Meters", ",Type" + ",Rigid Body" * (count + 3), ",Name" + ",a" * (count + 3), ",ID", "," + ",Rotation" * count + ",Position" * 3, f"Frame,Time,{axes},X,Y,Z\n"]  # fmt: skip
    (pose, *_) = read_poses(saved("\n".join(header) + rows(f"0,{{s}},{values},1.5,3,2"))).values
    assert [*pose[:3], *pose[3:] * np.sign(pose[6])] == pytest.approx(POSE, abs=1e-6)


WHOLE = rows("{s} 1.500000 -2.000000 3.000000 0.000000 0.000000 0.600000 0.800000", 8)
LINE = len(WHOLE) // 8


@pytest.mark.parametrize("lost", range(2, LINE))
def test_a_pose_file_cut_anywhere_in_its_last_line(saved, caplog, lost):
    assert read_poses(saved(WHOLE[:-lost])).values.tolist() == [POSE] * 7
    assert "cut short in line 8" in caplog.text


def test_half_a_line_that_an_editor_has_ended(saved, caplog):
    assert read_poses(saved(WHOLE[:-30] + "\n\n")).values.tolist() == [POSE] * 7
    assert "cut short in line 8" in caplog.text


def test_part_of_an_attitude_is_not_taken_for_none(saved):
    with pytest.raises(InputError, match="no column qw"):
        read_observer(saved("t,x,y,z,qx,qy,qz\n" + rows("{s},1,2,3,0,0,0")))


@pytest.mark.parametrize(
    ("text", "count"),
    [(WHOLE + "\0" * 3000, 8), (WHOLE[:-20] + "\0" * 2**21, 7), (WHOLE[: 2 * LINE + 30] + "\0" * LINE + WHOLE[3 * LINE + 30 :], 6)],
    ids=["after the end", "in the last line", "in the middle"],
)  # fmt: skip
def test_zeros_lose_only_their_own_lines(saved, caplog, text, count):
    path = saved("# late until 2 ns: the poses from 1 ns\n" + text)
    assert read_poses(path).values.tolist() == [POSE] * count
    assert "is damaged" in caplog.text
    assert read_delays(path) == [(2, 1)]


def test_erased_flash_loses_only_its_own_lines(tmp_path, caplog):
    (path := tmp_path / "log").write_bytes(WHOLE[: LINE + 9].encode() + b"\xff" * 2**20 + WHOLE[3 * LINE - 9 :].encode())  # fmt: skip
    assert read_poses(path).values.tolist() == [POSE] * 6
    assert "is damaged in 1 place(s), first at line 2" in caplog.text


def test_a_whole_last_line_needs_no_newline(saved, caplog):
    assert len(read_poses(saved(WHOLE[:-1])).values) == 8
    assert not caplog.text


def test_rows_in_which_the_body_was_lost_are_left_out(saved, caplog):
    text = "t,x,y,z,qx,qy,qz,qw\n1,1,2,3,0,0,0,1\n2,,,,,,,\n3,nan,nan,nan,nan,nan,nan,nan\n4,0,0,0,0,0,0,0\n5,1,2,3,0,0,0,1\n"
    assert read_poses(saved(text)).time_ns.tolist() == [10**9, 5 * 10**9]
    assert "3 rows with no values" in caplog.text


def test_memory_fits_the_numbers_and_not_the_text(saved):
    count = 30_000
    path = saved(
        rows("{s}" + " 0.5000000000000000000000000000000000000000000000000000000000000000" * 7, count)
    )
    tracemalloc.start()
    try:
        assert len(read_poses(path).values) == count
        assert tracemalloc.get_traced_memory()[1] < 0.7 * path.stat().st_size
    finally:
        tracemalloc.stop()
