"""The Prometheus series. Counters are read when scraped, so they cost nothing in between."""

import functools
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from prometheus_client import (
    CollectorRegistry,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from livoxd.flight.service.feeds import Feed
from livoxd.flight.service.freshness import SILENT_NS
from livoxd.flight.service.intake import Intake
from livoxd.flight.service.radio import Radio
from livoxd.flight.service.recorder import Recorder
from livoxd.pipeline.messages import Message
from livoxd.pipeline.swarm.link import TROUBLES
from livoxd.pipeline.warnings import WARNINGS
from livoxd.settings.models import Settings
from protocol.health import temperature_celsius
from protocol.keys import Key, WorkState
from tracker.tracker import STAGES

BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.002, 0.003, 0.005, 0.0075, 0.01, 0.015, 0.025, 0.05, 0.1, 0.25)
PLACINGS = ("seen", "relayed", "predicted", "unplaced")
STATUSES = ("ok", "degraded", "no_data")


class Metrics:
    def __init__(
        self, intake: Intake, settings: Settings, clouds: Feed, recorder: Recorder | None, radio: Radio | None
    ) -> None:
        self._clouds, self._recorder, self._radio = clouds, recorder, radio
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._intake, self._zones = intake, Path(settings.metrics.thermal_zones)
        self._registry = CollectorRegistry()
        self.message: Message = {"status": "no_data", "warnings": [], "ego": "none", "seq": -1}
        self.message |= {"tracks": [], "teammates": [], "relayed": []}
        self._status_s, self._warning_s = dict.fromkeys(STATUSES, 0.0), dict.fromkeys(WARNINGS, 0.0)
        self.latency = Histogram(
            "livoxd_frame_latency_seconds",
            "From the arrival of a frame's last packet to publication.",
            buckets=BUCKETS_S,
            registry=self._registry,
        )
        stages = Histogram(
            "livoxd_stage_duration_seconds",
            "Time spent in each stage, for each frame.",
            ["stage"],
            buckets=BUCKETS_S,
            registry=self._registry,
        )
        self._stage = functools.cache(stages.labels)
        for stage in "receive", *STAGES[settings.tracker.method], "publish":
            self._stage(stage)  # so that each series is there from the start
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def observe_stage(self, stage: str, seconds: float) -> None:
        self._stage(stage).observe(seconds)

    def observe_message(self, message: Message) -> None:
        """Each message holds until the next. If that is long in coming, subscribers have no data."""
        before, self.message = self.message, message
        gap_ns = message["monotonic_ns"] - before.get("monotonic_ns", message["monotonic_ns"])
        held_s = min(gap_ns, SILENT_NS) * 1e-9
        self._status_s[before["status"]] += held_s
        self._status_s["no_data"] += max(gap_ns - SILENT_NS, 0) * 1e-9
        for code in before["warnings"]:
            self._warning_s[code] = self._warning_s.get(code, 0.0) + held_s

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        counters, message = self._intake.counters, self.message
        yield _counters("packets", "Valid packets received.", "stream", counters.packets)
        yield _counters("packets_dropped", "Packets that came but were not used.", "reason", counters.dropped)
        yield _counters("status_seconds", "Time spent in each status.", "status", self._status_s)
        yield _counters("warning_seconds", "Time for which each warning stood.", "code", self._warning_s)
        for name, text, count in (
            ("packets_lost", "Point packets that never came.", counters.lost),
            ("packets_reordered", "Point packets that came out of order and were used.", counters.reordered),
            ("returns", "Rays that hit something.", counters.returns),
            ("clock_steps", "Steps of the sensor's clock.", counters.clock_steps),
            ("messages", "State messages published.", message["seq"] + 1),
            ("clouds", "Clouds sent to viewers.", self._clouds.sent),
            (
                "packets_unrecorded",
                "Packets that did not reach the disk.",
                self._recorder.missed if self._recorder else 0,
            ),
        ):
            yield CounterMetricFamily(f"livoxd_{name}", text, count)
        yield GaugeMetricFamily("livoxd_tracks", "Tracks in the latest message.", len(message["tracks"]))
        for name, text, label, known, current in (
            (
                "status",
                "1 for the latest status.",
                "status",
                STATUSES,
                [message["status"]],
            ),
            ("warning", "1 for each warning that stands.", "code", WARNINGS, message["warnings"]),
            (
                "ego",
                "1 for what compensates the own motion.",
                "source",
                ("pose", "imu", "none"),
                [message["ego"]],
            ),
        ):
            yield _gauges(name, text, label, {value: value in current for value in known})
        yield from self._sensor()
        yield from _teammates(message)
        if self._radio:
            yield from _swarm_link(self._radio)
        yield _gauges(
            "board_temperature_celsius", "The host's thermal zones.", "zone", board_temperatures(self._zones)
        )

    def _sensor(self) -> Iterator[Metric]:
        monitor, clock = self._intake.monitor, self._intake.assembler.clock
        states = {state.name.lower(): state == monitor.status.get(Key.WORK_STATE) for state in WorkState}
        yield _gauges("sensor_state", "1 for the work state that the sensor reports.", "state", states)
        health = GaugeMetricFamily(
            "livoxd_sensor_health", "1 for each health code.", labels=["code", "level", "meaning"]
        )
        for code in monitor.health:
            health.add_metric([f"{code.code:#010x}", code.level, code.meaning], 1)
        yield health
        info = GaugeMetricFamily("livoxd_sensor_info", "The sensor in use.", labels=["serial", "firmware"])
        if Key.SERIAL in monitor.status:
            info.add_metric(
                [monitor.status[Key.SERIAL], ".".join(map(str, monitor.status.get(Key.FIRMWARE, ())))], 1
            )
        yield info
        temperature = temperature_celsius(monitor.status)
        yield GaugeMetricFamily("livoxd_sensor_temperature_celsius", "Inside the sensor.", temperature)
        lead_ns = clock.shift_ns - clock.offset_ns - (time.time_ns() - time.monotonic_ns())
        lead_s = lead_ns * 1e-9 if clock.newest_ns >= 0 else None
        yield GaugeMetricFamily(
            "livoxd_sensor_clock_offset_seconds", "Sensor clock minus host Unix clock.", lead_s
        )


def _teammates(message: Message) -> Iterator[Metric]:
    teammates = message["teammates"]
    states = [teammate["state"] for teammate in teammates]
    yield _gauges(
        "teammates", "Teammates in each state.", "state", {each: states.count(each) for each in PLACINGS}
    )
    silences = {teammate["name"]: teammate["heard_s"] for teammate in teammates}
    yield _gauges("teammate_heard_seconds", "The time since each teammate was heard.", "teammate", silences)
    doubts = {teammate["name"]: bool(teammate["doubt"]) for teammate in teammates}
    yield _gauges("teammate_doubted", "1 for a teammate that is not believed.", "teammate", doubts)
    yield GaugeMetricFamily("livoxd_relayed", "Strangers that only teammates see.", len(message["relayed"]))


def _swarm_link(radio: Radio) -> Iterator[Metric]:
    roster = radio.link.roster
    troubles = {kind: kind in radio.link.troubles for kind in TROUBLES}
    yield _gauges("swarm_trouble", "1 for each trouble of the swarm's link.", "kind", troubles)
    fates = {"sent": radio.sent, "unsent": radio.unsent, "received": roster.believed}
    yield _counters("swarm_datagrams", "Datagrams to and from teammates.", "fate", fates)
    yield _counters("swarm_dropped", "Datagrams that came but were not used.", "reason", roster.dropped)
    yield CounterMetricFamily("livoxd_swarm_sent_bytes", "UDP payload sent to all peers.", radio.sent_bytes)


def board_temperatures(zones: Path) -> dict[str, float]:
    found = {}
    for zone in sorted(zones.glob("thermal_zone*")):
        try:
            kind = (zone / "type").read_text().strip()
            if "PMIC" not in kind.upper():  # the Nano's reads a constant
                found[kind] = int((zone / "temp").read_text()) / 1000
        except (OSError, ValueError):
            continue
    return found


def _counters(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _filled(CounterMetricFamily(f"livoxd_{name}", text, labels=[label]), values)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    return _filled(GaugeMetricFamily(f"livoxd_{name}", text, labels=[label]), values)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[str, float]) -> Metric:
    for label, value in values.items():
        family.add_metric([label], value)
    return family
