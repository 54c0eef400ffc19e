# ruff: noqa: E501  (each sample file stays on one line)
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from livoxd.common.errors import InputError
from livoxd.files.poses import read_poses
from livoxd.files.truth import read_truth
from livoxd.settings.loading import load_settings
from livoxd.settings.reference import as_markdown
from livoxd.standins.sim.scene import load_scene
from tests.support.live import livoxd

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252", "cp850"]
POSES = {
    "tum": "1700000000.5 1.5 -2 3 0 0 0.6 0.8\n1700000000.52 2.5 -2 3 0 0 0.6 0.8\n",
    "commented": "# Flug über 3 Bäume\n# timestamp tx ty tz qx qy qz qw\n\n1700000000.5\t1.5\t-2\t3\t0\t0\t.6\t.8\n\n1700000000.52\t2.5\t-2\t3\t0\t0\t.6\t.8",
    "decimal commas": "1700000000,5 1,5 -2 3 0 0 0,6 0,8\n1700000000,52 2,5 -2 3 0 0 0,6 0,8\n",
    "nanoseconds": "1700000000500000000, 1.5, -2, 3, 0, 0, 0.6, 0.8\n1700000000520000000, 2.5, -2, 3, 0, 0, 0.6, 0.8\n",
    "spreadsheet": "Flight 7;;;\n;;;\nQW;QX;QY;QZ;Time (s);X [m];Y [m];Z [m];Note\n0,8;0;0;0,6;1.700.000.000,5;1,5;-2;3;ok\n0,8;0;0;0,6;1700000000,52;2,5;-2;3;\n;;;\n",
    "quoted": 't,x,y,z,qx,qy,qz,qw\n"1700000000,5","1,5",-2,3,0,0,"0,6","0,8"\n"1700000000,52","2,5",-2,3,0,0,"0,6","0,8"\n',
}  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(
            text.replace("\n", "\n" if encoding == "utf-8" else "\r\n").encode(encoding)
        )
        return tmp_path / "file"

    return saved


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("form", POSES)
def test_poses(saved, form, encoding):
    log = read_poses(saved(POSES[form], encoding))
    assert log.time_ns.tolist() == [1700000000500000000, 1700000000520000000]
    assert log.values.tolist() == [[1.5, -2, 3, 0, 0, 0.6, 0.8], [2.5, -2, 3, 0, 0, 0.6, 0.8]]


def test_truth_in_any_order_with_its_optional_columns(saved):
    truth = read_truth(saved("In View;Z;Y;X;ID;t_ns\nFALSE;3;2;1,25;7;2000000000\nTRUE;3;2;1;7;1500000000\n"))
    assert truth[7][:, [0, 1, 2, 3, 7]].tolist() == [[1.5, 1, 2, 3, 1], [2, 1.25, 2, 3, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "t,id,x,y,z,vx,vy,vz,in_view\n1,,2,3,4,,,,\n2,,5,3,4,,,,\n",
        "t,x,y,z,vx,vy,vz,in_view\n1,2,3,4\n2,5,3,4\n",
        "t;in_view;x;y;z;vx\n1;;2;3;4;#N/A\n2;;5;3;4;#N/A\n",
        "t x y z vx vy vz\n1 2 3 4 nan nan nan\n2 5 3 4 NaN NaN NaN\n",
        "1,,2,3,4\n2,,5,3,4\n",
    ],
)
def test_an_optional_column_with_no_values_is_ignored(saved, text):
    nan = float("nan")
    assert read_truth(saved(text))[1].ravel().tolist() == pytest.approx(
        [1, 2, 3, 4, nan, nan, nan, 1, 2, 5, 3, 4, nan, nan, nan, 1], nan_ok=True
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,x,y,z,in_view\n1,2,3,4,\n2,2,3,4,0\n", "line 2: in_view has no value.*in every row or in none"),
        ("t,x,y,z\n1,2,,4\n", "line 2: y has no value"),
        ("t x y z vx in_view\n1 2 3 4 0\n", "line 2: 5 values"),
        ("t,x,y,z\n12:00:01,1m,2m,3m\n", "line 2: t is '12:00:01'"),
        ("t,x,y,z\n1,5,2,3,4\n", "line 2: 5 values"),
        ("t,x,y,z\n1,2,3,4\n2,2,nan,4\n", "line 3: y has no value"),
        ("t,x [ell],y,z\n1,2,3,4\n", "unit of the column .x.ell.. is unknown"),
        ("t,x,x,y,z\n1,2,3,4,5\n", "two columns x"),
        ("t,x,y,z\n1.7e9,2,3,4\n1.7e9,3,3,4\n", "two places at one time"),
        ("t,x,y,z\n" + "".join(f"{20 * k},2,3,4\n" for k in range(20)), "t_ms"),
        ("t,x,y,z\n#DIV/0!,2,3,4\n2,2,3,4\n", "line 2: t is '#DIV/0!'"),
        ("hello\n", "no table"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_said(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_truth(saved(text))


@given(st.text('0123456789,.;\t "\n#txyz-e') | st.text())
def test_any_text_gives_a_value_or_an_input_error(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any").write_text(text)
    for read in read_truth, read_poses, load_settings, lambda path: load_scene(str(path)):
        try:
            read(path)
        except InputError as error:
            assert str(path) in str(error)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_settings_and_scenes(saved, encoding):
    assert load_settings(saved("# Höhe\n[ROI]\nMax_Range = 20,5\n", encoding)).roi.max_range == 20.5
    assert load_scene(str(saved("# Bäume\n[scenery]\ntrees = 3\n", encoding))).scenery.trees == 3


PORTS = {"cmd_data_port": 1, "push_msg_port": 2, "point_data_port": 3, "imu_data_port": 4}
ROS = {
    "MID360": {
        "lidar_net_info": {"cmd_data_port": 56100},
        "host_net_info": PORTS
        | {"cmd_data_ip": "127.0.0.5", "point_data_ip": "127.0.0.5", "log_data_ip": ""},
    },
    "lidar_configs": [
        {
            "ip": "127.0.0.12",
            "extrinsic_parameter": {"roll": 180.0, "pitch": 0, "yaw": 90, "x": 100, "y": 0, "z": -50},
        }
    ],
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_ros_drivers_json(saved, encoding):
    settings = load_settings(saved(json.dumps(ROS, indent=2).replace("56100", "56100, // mine"), encoding))
    assert (settings.sensor.address, settings.sensor.host_address, settings.sensor.host_imu_port) == (
        "127.0.0.12",
        "127.0.0.5",
        4,
    )
    assert (settings.mount.rpy_deg, settings.mount.xyz) == ((180, 0, 90), (0.1, 0, -0.05))


def test_the_sdks_json_with_two_sensors(saved):
    hosts = [
        {"lidar_ip": ["127.0.0.12"], "host_ip": "127.0.0.5"},
        PORTS | {"lidar_ip": ["127.0.0.13"], "host_ip": "127.0.0.6", "multicast_ip": "224.1.1.5"},
    ]
    path = saved(json.dumps({"Mid360s": {"host_net_info": hosts}}))
    with pytest.raises(InputError, match=r"127\.0\.0\.12, 127\.0\.0\.13"):
        load_settings(path)
    sensor = load_settings(path, overrides=["sensor.address=127.0.0.13"]).sensor
    assert (sensor.host_address, sensor.multicast_address, sensor.host_points_port) == (
        "127.0.0.6",
        "224.1.1.5",
        3,
    )


def test_config_prints_what_loads_again(saved):
    overrides = ["metrics.listen=", "mount.xyz=1,2,3.5", 'sensor.serial=a"\\b', "paper.alpha=1e-7"]
    printed = livoxd("config", "--preset=paper-fixed", *(f"--set={each}" for each in overrides)).stdout
    assert load_settings(saved(printed)) == load_settings(None, "paper-fixed", overrides)


def test_the_reference_page_is_current():
    assert Path("docs/settings.md").read_text() == as_markdown(), (
        "run: python -m livoxd.settings.reference > docs/settings.md"
    )


@pytest.mark.parametrize("start_s", [0, 2, 2000, 1_700_000_000])
def test_nanoseconds_from_any_epoch(saved, start_s):
    times = [start_s * 10**9 + 20_000_000 * step for step in range(12)]
    assert read_poses(saved("".join(f"{time} 0 0 0 0 0 0 1\n" for time in times))).time_ns.tolist() == times


def test_poses_with_only_a_header_are_refused_as_such(tmp_path):
    (path := tmp_path / "pose.tum").write_text("# t x y z qx qy qz qw\n")
    with pytest.raises(InputError, match="a header and no poses"):
        read_poses(path)


@pytest.mark.parametrize("load", [load_settings, lambda path: load_scene(str(path))])
def test_an_empty_toml_file_is_not_taken_for_the_defaults_in_silence(tmp_path, caplog, load):
    (path := tmp_path / "saved.toml").write_text("\n")
    load(path)
    assert "saved.toml is empty" in caplog.text
