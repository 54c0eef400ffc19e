"""A scene's targets, cast into a real recording from a fixed sensor."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial import KDTree

from livoxd.common.datagrams import Datagrams
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.sim.lidar import PACKETS, Lidar
from livoxd.standins.sim.scene import Observer, Scene, Scenery
from livoxd.standins.sim.simulation import Simulation
from protocol import packets, points
from protocol.packets import DataType
from protocol.points import PACKET_INTERVAL_NS, POINTS_PER_PACKET
from tracker.data import Floats, Mask

SURVEY_S = 3.0
SURVEY_POINTS = 200_000
BIN_DEG = 2
HIDING_RETURNS_A_SECOND = 15  # about a third of the rays through one bin
RIG_M = 0.5


class Site:
    """What stands around the sensor, from the recording's first seconds."""

    def __init__(self, batches: Iterable[Datagrams], longest_s: float) -> None:
        clouds, self.start_ns, self.seconds = [np.zeros((0, 3), np.float32)], 0, 0.0
        for batch in batches:
            self.start_ns = self.start_ns or int(batch.arrival_ns[0])
            if self.seconds < SURVEY_S:
                clouds.append(points.decode(batch.rows[batch.holds_points()]).xyz)
            self.seconds = (int(batch.arrival_ns[-1]) - self.start_ns) * 1e-9
            if self.seconds > longest_s:
                break
        cloud = np.concatenate(clouds)
        cloud = cloud[np.linalg.norm(cloud, axis=1) > RIG_M]
        self._tree = KDTree(cloud[:: len(cloud) // SURVEY_POINTS + 1])
        # In each direction, the range by which enough rays have been stopped to hide what lies behind.
        bins, ranges = _bins(cloud), np.linalg.norm(cloud, axis=1)
        order = np.lexsort([ranges, bins])
        bins, ranges = bins[order], ranges[order]
        rank = np.arange(len(bins)) - bins.searchsorted(bins)
        enough = rank == round(HIDING_RETURNS_A_SECOND * min(self.seconds, SURVEY_S))
        self._depth = np.full((360 // BIN_DEG + 1) ** 2, np.inf)
        self._depth[bins[enough]] = ranges[enough]

    def hides(self, eyes: Floats, places: Floats) -> Mask:
        return np.asarray(np.linalg.norm(places, axis=1) > self._depth[_bins(places)])

    def clearance(self, places: Floats) -> float:
        # The fifth neighbour, so that stray returns do not fence off open sky. Unseen space may be solid.
        unseen = self.hides(places, places).any()
        return 0.0 if unseen else float(self._tree.query(places, [5], distance_upper_bound=5)[0].min())


class SiteSimulation(Simulation):
    """World axes are the sensor's. The scene's observer and scenery give way to the recording's."""

    def __init__(self, scene: Scene, seed: int, site: Site, batches: Iterable[Datagrams]) -> None:
        self._site, self._batches, self.start_ns = site, batches, site.start_ns
        observer = Observer(fixed=True, waypoints=[(0, 0, 0)])
        seconds = max(min(scene.seconds, site.seconds), 0.2)
        bare = Scenery(ground=False, false_returns=0)
        super().__init__(
            Scene(seconds=seconds, observer=observer, targets=scene.targets, scenery=bare), seed, site
        )

    def batches(self) -> Iterator[Datagrams]:
        lidar = self._lidar(PACKETS)
        for batch in self._batches:
            batch = batch[batch.arrival_ns - self.start_ns <= self.scene.seconds * 1e9]
            if not len(batch):
                return
            which = np.flatnonzero(batch.holds_points())
            for part in np.array_split(which, len(which) // 100 + 1) if len(which) else ():
                self._cast_into(batch, part, lidar)
            yield batch

    def poses(self) -> PoseLog | None:
        return None

    def _cast_into(self, batch: Datagrams, which: np.ndarray, lidar: Lidar) -> None:
        """A miss records no direction, so the model's pattern stands in for the recording's own."""
        since_ns = batch.arrival_ns[which] - self.start_ns
        cast = lidar.scan(np.sort(since_ns) // PACKET_INTERVAL_NS * PACKET_INTERVAL_NS)
        seen = np.asarray(cast.any(axis=2))
        seen[seen] = ~self._site.hides(cast[seen], cast[seen])
        for row, hit, xyz in zip(
            which[seen.any(axis=1)], seen[seen.any(axis=1)], cast[seen.any(axis=1)], strict=True
        ):
            rows = batch.rows[row : row + 1]
            header = packets.headers(rows)
            kind, count = DataType(header["data_type"][0]), min(int(header["count"][0]), POINTS_PER_PACKET)
            ours = packets.samples(points.encode(xyz[None], header["time_ns"], data_type=kind), kind, count)
            packets.samples(rows, kind, count)[0, hit[:count]] = ours[0, hit[:count]]
            header["crc"] = 0


def _bins(cloud: Floats) -> np.ndarray:
    x, y, z = cloud.T
    azimuth, elevation = (np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) + 180) // BIN_DEG
    return np.asarray(azimuth * (360 // BIN_DEG + 1) + elevation, int)
