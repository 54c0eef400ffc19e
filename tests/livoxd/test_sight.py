"""The message, the client, the alerts and the manual agree on when drones may go unseen."""

import re
import time
from pathlib import Path

import pytest
import yaml

from livoxd.client import State
from livoxd.common.sight import HIDING, NOT_HIDING
from livoxd.pipeline.messages import MessageWriter
from livoxd.pipeline.warnings import WARNINGS
from livoxd.tools.display import line
from tracker import Estimate


def codes_in(queries):
    return sorted("|".join(re.findall(r'code=~?\\?"([\w|]+)', queries)).split("|"))


def test_every_warning_is_said_to_hide_drones_or_not():
    assert sorted(HIDING + NOT_HIDING) == sorted(WARNINGS)


@pytest.mark.parametrize(
    ("estimate", "warnings", "sighted"),
    [
        (Estimate(), [], True),
        (Estimate(), ["no_pose", "no_reply"], True),
        (Estimate(warnings=("view_lost",)), ["no_pose"], False),
        (Estimate(), ["of_a_newer_version"], False),
        (None, ["no_points"], False),
    ],
)
def test_the_message_and_the_client_say_whether_no_track_means_clear_air(estimate, warnings, sighted):
    message = MessageWriter().message(estimate, warnings, 0, 0)
    fields = "a", 0, 0, 0, message["status"], tuple(message["warnings"]), "imu", None, (), False
    assert message["sighted"] == State(*fields, time.monotonic_ns(), 60).sighted == sighted
    assert not State(*fields, time.monotonic_ns() - 10**9, 0.35).sighted
    assert ("may go unseen" in line(message)) != sighted


def test_critical_alerts_a_panel_and_the_manual_cover_just_those_warnings():
    rules = yaml.safe_load(Path("deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
    critical = " ".join(rule["expr"] for rule in rules if rule["labels"]["severity"] == "critical")
    assert codes_in(critical) == sorted(HIDING)
    panel = Path("deploy/grafana/dashboards/livoxd.json").read_text().split("Drones may go unseen")[1]
    assert codes_in(panel.split('"title"')[0]) == sorted(HIDING)
    section = Path("docs/troubleshooting.md").read_text().split("### Drones may go unseen")[1].split("###")[0]
    assert sorted(re.findall(r"^\| `(\w+)`", section, re.MULTILINE)) == sorted(HIDING)
