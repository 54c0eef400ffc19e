"""State and cloud messages as Rerun entities, in body axes."""

import colorsys
from collections import deque

import numpy as np
import rerun as rr
import rerun.blueprint as rrb
from scipy.spatial.transform import Rotation

from livoxd.common.problems import printable
from livoxd.pipeline.cloud import unpacked
from livoxd.pipeline.messages import Message
from livoxd.pipeline.warnings import in_words
from livoxd.tools.evaluation.scoring import CHI2_3_95

TRAIL_MESSAGES = 30
HORIZON_M = 5.0
TEAMMATE_COLOUR, STRANGER_COLOUR = [120, 200, 255], [255, 150, 60]
_GOLDEN_TURN = 0.618  # keeps the colours of successive ids apart

LAYOUT = rrb.Blueprint(
    rrb.Horizontal(
        rrb.Spatial3DView(
            origin="body",
            name="Around the observer",
            eye_controls=rrb.EyeControls3D(position=(-35, 0, 25), look_target=(0, 0, 3)),
        ),
        rrb.Vertical(
            rrb.TimeSeriesView(origin="range_m", name="Range (m)"),
            rrb.TimeSeriesView(origin="confidence", name="Confidence"),
            rrb.TimeSeriesView(origin="latency_ms", name="Latency (ms)"),
            rrb.TextLogView(origin="status", name="Status"),
        ),
        column_shares=[2, 1],
    ),
    collapse_panels=True,
)


class Drawing:
    def __init__(self, stream: rr.RecordingStream) -> None:
        self._stream, self._status, self._unplaced = stream, "", ""
        self._trails: dict[int, deque[list[float]]] = {}
        stream.log("body", rr.ViewCoordinates.FLU, static=True)
        stream.log(
            "body/observer",
            rr.Arrows3D(vectors=np.eye(3), colors=255 * np.eye(3, dtype=np.uint8)),
            static=True,
        )

    def cloud(self, message: Message) -> None:
        self._set_time(message["time_ns"])
        self._stream.log(
            "body/points", rr.Points3D(unpacked(message["points"]), colors=(230, 230, 230), radii=0.04)
        )
        if message["background"] is not None:
            self._stream.log(
                "body/background",
                rr.Points3D(unpacked(message["background"]), colors=(70, 100, 80), radii=0.1),
            )

    def state(self, message: Message, latency_ms: float) -> None:
        self._set_time(message["time_ns"])
        log, tracks = self._stream.log, message["tracks"]
        log("latency_ms", rr.Scalars(latency_ms))
        if self._status != (status := "; ".join([message["status"], *map(in_words, message["warnings"])])):
            self._status = status
            log("status", rr.TextLog(status, level="INFO" if status == "ok" else "WARN"))
        if message["status"] == "no_data":
            log("body/points", rr.Clear(recursive=False))
        log("body/horizon", _horizon(message.get("attitude")))
        self._swarm(message.get("teammates", []), message.get("relayed", []))
        self._trails = {
            track["id"]: self._trails.get(track["id"], deque(maxlen=TRAIL_MESSAGES)) for track in tracks
        }
        colours = [
            [round(255 * part) for part in colorsys.hsv_to_rgb(id * _GOLDEN_TURN % 1, 0.75, 1)]
            for id in self._trails
        ]
        for track, colour in zip(tracks, colours, strict=True):
            self._trails[track["id"]].append(track["position"])
            series = {"range_m": np.linalg.norm(track["position"]), "confidence": track.get("confidence")}
            for name, value in series.items():
                if value is not None:
                    log(f"{name}/{track['id']:d}", rr.Scalars(value), rr.SeriesLines(colors=[colour]))
        if not tracks:
            log("body/tracks", rr.Clear(recursive=True))
            return
        positions = [track["position"] for track in tracks]
        log(
            "body/tracks/ids",
            rr.Points3D(
                positions, colors=colours, radii=0.15, labels=list(map(_label, tracks)), show_labels=True
            ),
        )
        log(
            "body/tracks/trails",
            rr.LineStrips3D([list(trail) for trail in self._trails.values()], colors=colours),
        )
        log("body/tracks/uncertainty", _ellipsoids(tracks, colours))

    def _swarm(self, teammates: list[Message], relayed: list[Message]) -> None:
        hidden = [each for each in teammates if each["position"] and each["track"] is None]
        labels = [printable(f"{each['name']}: {each['state']}") for each in hidden]
        self._unseen("body/teammates", hidden, labels, TEAMMATE_COLOUR)
        labels = [printable(f"seen by {', '.join(each['seen_by'])}") for each in relayed]
        self._unseen("body/relayed", relayed, labels, STRANGER_COLOUR)
        unplaced = ", ".join(printable(each["name"]) for each in teammates if not each["position"])
        if unplaced != self._unplaced:
            self._unplaced = unplaced
            self._stream.log("status", rr.TextLog(f"unplaced teammates: {unplaced or 'none'}"))

    def _unseen(self, path: str, aircraft: list[Message], labels: list[str], colour: list[int]) -> None:
        """Those that the swarm places, and that have no track of ours."""
        if not aircraft:
            for part in "names", "uncertainty":
                self._stream.log(f"{path}/{part}", rr.Clear(recursive=False))
            return
        positions = [each["position"] for each in aircraft]
        names = rr.Points3D(positions, colors=[colour], radii=0.15, labels=labels, show_labels=True)
        self._stream.log(f"{path}/names", names)
        self._stream.log(f"{path}/uncertainty", _ellipsoids(aircraft, [colour]))

    def _set_time(self, time_ns: int) -> None:
        self._stream.set_time("time", timestamp=np.datetime64(time_ns, "ns"))


def _horizon(attitude: list[float] | None) -> rr.AsComponents:
    """A level ring around the observer."""
    if not attitude:
        return rr.Clear(recursive=False)
    angles = np.linspace(0, 2 * np.pi, 37)
    ring = HORIZON_M * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return rr.LineStrips3D([Rotation.from_quat(attitude).apply(ring, inverse=True)], colors=(90, 140, 200))


def _ellipsoids(aircraft: list[Message], colours: list[list[int]]) -> rr.Ellipsoids3D:
    """Each holds the truth 95 % of the time."""
    covariances = np.reshape([each["covariance"] for each in aircraft], (-1, 6, 6))
    variances, axes = np.linalg.eigh(covariances[:, :3, :3])
    turns = Rotation.from_matrix(axes * np.sign(np.linalg.det(axes))[:, None, None]).as_quat()
    sizes = np.sqrt(CHI2_3_95 * variances.clip(0))
    centres = [each["position"] for each in aircraft]
    return rr.Ellipsoids3D(half_sizes=sizes, centers=centres, quaternions=turns, colors=colours)


def _label(track: Message) -> str:
    if "confidence" not in track:  # from an older service
        return f"{track['id']:d}"
    name = f" {printable(track['name'])}" if track.get("name") else ""
    return f"{track['id']:d}{name}: {track['size_m']:.1f} m wide, {track['confidence']:.0%}"
