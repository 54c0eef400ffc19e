"""What users made with the release, and the programs that they wrote against it, keep working."""

import json
import tomllib
from pathlib import Path

import msgpack
import pytest

from livoxd.client import Client
from livoxd.common.endpoints import bound
from livoxd.settings.loading import load_settings
from livoxd.standins.sim.scene import load_scene
from tests.public_names import surface
from tests.support.live import eventually, livoxd

RELEASED = Path(__file__).with_name("released")
PUBLIC = json.loads((RELEASED / "public.json").read_text())
MESSAGES = list(map(json.loads, (RELEASED / "tracks.jsonl").read_text().splitlines()))


def assert_holds(new, old, alike=lambda new, old: new == old, path=""):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), path
        for key in old:
            assert_holds(new[key], old[key], alike, f"{path}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs, alike, path)
    else:
        assert alike(new, old), f"{path}: {new!r} was {old!r}"


def test_every_released_setting_loads_with_its_value():
    path = RELEASED / "settings.toml"
    assert_holds(load_settings(path, environment={}).model_dump(mode="json"), tomllib.loads(path.read_text()))


def test_every_released_key_of_a_scene_loads_and_the_scene_flies(tmp_path):
    path = RELEASED / "scene.toml"
    assert_holds(load_scene(str(path)).model_dump(mode="json"), tomllib.loads(path.read_text()))
    livoxd("sim", path, "--out", tmp_path, check=True)
    assert {file.name for file in tmp_path.iterdir()} >= {"capture.pcap", "pose.tum", "truth.csv"}


def test_a_released_recording_gives_the_released_fields_and_the_same_drone():
    options = "--pose", RELEASED / "pose.tum", "--config", RELEASED / "settings.toml"
    result = livoxd("track", RELEASED / "capture.pcap.gz", *options, check=True)
    messages = list(map(json.loads, result.stdout.splitlines()))
    assert [message["time_ns"] for message in messages] == [message["time_ns"] for message in MESSAGES]
    new, old = messages[-1], MESSAGES[-1]
    assert_holds(new, old, lambda new, old: type(new) is type(old))
    assert (new["schema"], new["status"], new["ego"]) == (1, "ok", "pose")
    (ours,), (theirs,) = new["tracks"], old["tracks"]
    assert ours["position"] == pytest.approx(theirs["position"], abs=0.2)
    assert ours["velocity"] == pytest.approx(theirs["velocity"], abs=0.5)
    assert ours["world"]["position"] == pytest.approx(theirs["world"]["position"], abs=0.2)


def test_released_tracks_and_truth_score_as_they_did():
    result = livoxd("eval", RELEASED / "tracks.jsonl", RELEASED / "truth.csv", "--json", check=True)
    released = json.loads((RELEASED / "scores.json").read_text())
    assert_holds(json.loads(result.stdout), released, lambda new, old: new == pytest.approx(old))


def test_the_client_reads_a_released_services_message(rig):
    with bound(rig.endpoint) as publisher, Client(rig.endpoint) as client:
        state = eventually(lambda: publisher.send(msgpack.packb(MESSAGES[-1])) or client.latest(0.05))
    assert list(state.primary.position) == MESSAGES[-1]["tracks"][0]["position"]


def test_no_released_name_flag_or_warning_code_is_gone():
    assert set(PUBLIC["names"]) - set(surface()["names"]) == set()


@pytest.mark.parametrize("name", PUBLIC["signatures"])
def test_a_released_call_still_fits(name):
    new, old = surface()["signatures"][name], PUBLIC["signatures"][name]
    by_position = [parameter for parameter in old if not parameter.startswith("*")]
    assert new[: len(by_position)] == by_position
    assert set(new) >= set(old)
    assert [added for added in set(new) - set(old) if "=" not in added] == []
