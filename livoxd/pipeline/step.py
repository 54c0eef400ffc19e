"""The one step from a frame to a message, for the service and for a replay alike."""

import logging
import math
from dataclasses import replace
from functools import cached_property

from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.kernels import TEAM, load_kernels
from livoxd.pipeline.messages import Message, MessageWriter
from livoxd.pipeline.monitor import Monitor
from livoxd.pipeline.pose_world import PoseWorld
from livoxd.pipeline.poses import PoseQueue
from livoxd.pipeline.swarm.roster import Roster
from livoxd.settings.models import Settings
from tracker import Estimate, Tracker
from tracker.data import Deliver, Lap

log = logging.getLogger(__name__)

POSES_KEPT_NS = 2 * 10**9  # across a gap in the points
IMU_PATIENCE_S = 1.0  # from the first frame


class Step:
    def __init__(
        self,
        settings: Settings,
        monitor: Monitor,
        poses: PoseQueue,
        world: PoseWorld,
        pose_due_s: float = math.inf,
        live: bool = False,
        roster: Roster | None = None,
    ) -> None:
        """Frames need a pose from `pose_due_s` on, or from the start if `pose.endpoint` is set.

        A live sensor must send IMU samples too. A recording need not, since some formats hold none.
        Its host's clock is the monotonic one, and a recording's is the Unix one.
        """
        self._settings, self.writer = settings, MessageWriter()
        self._monitor, self._poses, self._world = monitor, poses, world
        self._pose_due_s = 0 if settings.pose.endpoint else pose_due_s
        self._uses_pose = settings.tracker.method == "default"
        self._awaits_imu = live and settings.tracker.method == "default"
        self._imu_due_s = math.inf
        self._latest = Estimate()
        self._live, self._roster = live, roster
        if settings.site.places and settings.tracker.method != "default":
            self._log_site("only the default tracker applies them")

    @cached_property
    def tracker(self) -> Tracker:
        """Made when first asked for, since the service must publish while the kernels compile."""
        load_kernels(self._settings.tracker.method, *[TEAM] * bool(self._roster))
        return Tracker(self._settings)

    def track(self, sweep: Sweep, lap: Lap, deliver: Deliver = lambda estimate: None) -> Estimate:
        """The estimate with all its warnings. `deliver` gets it sooner, as in `Tracker.step`."""

        def complete(bare: Estimate) -> None:
            self._log_site(bare.site_ignored)
            own = replace(self._world.restored(bare), warnings=self._warnings(bare, sweep))
            self._latest = self._roster.joined(own, sweep) if self._roster else own
            deliver(self._latest)

        self._awaits_imu &= sweep.frame.imu is None
        self._imu_due_s = min(self._imu_due_s, sweep.frame.time + IMU_PATIENCE_S)
        self.forget_old_poses(sweep.host_ns)
        self.tracker.step(self._world.levelled(self._poses.attach(sweep)), lap, complete)
        return self._latest

    def message(
        self, estimate: Estimate | None, time_ns: int, monotonic_ns: int, trouble: str | None = None
    ) -> Message:
        """With no estimate, a `no_data` message. `trouble` is a warning that only the caller can know of."""
        if estimate:
            return self.writer.message(estimate, [trouble] if trouble else [], time_ns, monotonic_ns)
        warnings = [trouble or "no_points", *self._monitor.standing_warnings()]
        host_ns = monotonic_ns if self._live else time_ns
        unplaced = self._roster.unplaced(host_ns) if self._roster else ()
        return self.writer.message(None, warnings, time_ns, monotonic_ns, unplaced)

    def forget_old_poses(self, host_ns: int) -> None:
        self._poses.forget_before(host_ns - POSES_KEPT_NS)

    def _log_site(self, ignored: str) -> None:
        if ignored and ignored != self._latest.site_ignored:
            log.warning("the surveyed places (site.places) are ignored: %s", ignored)
        elif self._latest.site_ignored and not ignored:
            log.info("the surveyed places are applied again")

    def _warnings(self, estimate: Estimate, sweep: Sweep) -> tuple[str, ...]:
        # The tracker misses an input that has stopped, but cannot miss one that never came.
        posed = estimate.ego == "pose" or "pose_mismatch" in estimate.warnings
        missed = self._uses_pose and not posed and sweep.frame.time >= self._pose_due_s
        no_imu = self._awaits_imu and sweep.frame.time >= self._imu_due_s
        absent = ["no_pose"] * missed + ["no_imu"] * no_imu
        return (*self._monitor.warnings(sweep), *absent, *estimate.warnings)
