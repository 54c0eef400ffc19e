import json
import re
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from tests.support.live import eventually, needs

DEPLOY = Path("deploy")
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/livoxd.json").read_text())


def assert_kept(ours, theirs, path="dashboard"):
    if isinstance(ours, dict):
        for key, value in ours.items():
            assert key in theirs, f"{path}.{key} is unknown to Grafana's models"
            assert_kept(value, theirs[key], f"{path}.{key}")
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_kept(*pair, path)
    else:
        assert ours == theirs, path


def test_grafanas_models_know_every_field_of_the_dashboard():
    register_default_plugins()
    assert_kept(DASHBOARD, json.loads(JSONEncoder().encode(Dashboard.from_json(DASHBOARD))))


def test_provisioning_and_compose_fit_together():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yaml").read_text())[
        "datasources"
    ]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}
    (provider,) = yaml.safe_load((DEPLOY / "grafana/provisioning/dashboards/livoxd.yaml").read_text())[
        "providers"
    ]
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounts = {
        volume.split(":")[1]: volume.split(":")[0] for each in services.values() for volume in each["volumes"]
    }
    assert (DEPLOY / mounts[provider["options"]["path"]] / "livoxd.json").exists()
    assert (
        f"--web.listen-address={source['url'].removeprefix('http://')}" in services["prometheus"]["command"]
    )


@needs("promtool")
def test_promtool_accepts_the_configuration_and_the_alerts_fire():
    for command in "check config prometheus.yml", "test rules alerts.test.yml":
        result = subprocess.run(
            ["promtool", *command.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr


@needs("prometheus")
def test_every_query_of_the_dashboard_has_data_and_a_dead_drone_stays_in_its_first_row(rig, sky):
    for number, kind in enumerate(["CPU-therm", "PMIC-Die"]):
        (zone := rig.folder / f"thermal_zone{number}").mkdir()
        (zone / "type").write_text(kind + "\n")
        (zone / "temp").write_text("41500\n")
    rig.serve(metrics_thermal_zones=rig.folder)
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    assert rig.metric("livoxd_board_temperature_celsius") == 41.5
    folder = shutil.copytree(DEPLOY / "prometheus", rig.folder / "prometheus")
    (folder / "drones.yml").write_text((folder / "drones.yml").read_text().replace("127.0.0.1", rig.host))
    command = [
        "prometheus",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={rig.host}:9090",
    ]
    rig.callback(
        rig.enter_context(
            subprocess.Popen(
                command, cwd=folder, stderr=subprocess.DEVNULL, env={"PATH": "/usr/bin:/usr/local/bin"}
            )
        ).kill
    )

    def values(expression):
        query = expression.replace("$instance", "local").replace("$__rate_interval", "20s")
        url = f"http://{rig.host}:9090/api/v1/query?{urllib.parse.urlencode({'query': query})}"
        try:
            results = json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url))[
                "data"
            ]["result"]
        except urllib.error.URLError:
            return []
        return [result for result in results if result["value"][1] != "NaN"]

    expressions = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(expressions) > 15
    for expression in expressions:
        print(expression)
        assert "$instance" in expression
        eventually(lambda expression=expression: values(expression))
    rig.service.kill()
    drones, status, alerts = (
        panel["targets"][0]["expr"] for panel in DASHBOARD["panels"] if panel["gridPos"]["y"] == 0
    )
    for expression, label, shown in (
        (drones, "state", "down"),
        (status, "status", "unknown"),
        (alerts, "alertname", "LivoxdDown"),
    ):
        eventually(
            lambda each=expression, label=label, shown=shown: (
                shown in [row["metric"][label] for row in values(each)]
            )
        )


def test_every_alert_has_a_test_and_every_series_and_alert_is_in_the_manual():
    rules = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]
    tests, manual = (
        (DEPLOY / "prometheus/alerts.test.yml").read_text(),
        Path("docs/monitoring.md").read_text(),
    )
    for rule in rules:
        assert f"- alertname: {rule['alert']}\n" in tests
        assert f"`{rule['alert']}`" in manual
    for name in re.findall(r"livoxd_\w+", json.dumps([rules, DASHBOARD])):
        assert f"`{re.sub('_(bucket|sum|count)$', '', name)}" in manual
