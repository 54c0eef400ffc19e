"""Which warnings mean that drones may go unseen. The message, the client and the bridge all ask here."""

from collections.abc import Iterable

HIDING = (
    *("sensor_health", "sensor_blocked", "fov_masked", "view_lost", "obscured"),  # rays do not get through
    *("packet_loss", "overload", "too_fast"),  # returns are not made into tracks
    "motion_lost",  # the scenery smears, and takes aircraft with it
    "mount_mismatch",  # the view is not where flight code takes it to be
)
NOT_HIDING = (
    # Other inputs take over, or else `motion_lost` is raised too.
    *("no_pose", "no_imu", "imu_fault", "pose_mismatch", "imu_mismatch"),
    # Either the points come all the same, or the status is `no_data`.
    *("starting", "compiling", "sensor_starting", "no_points", "no_network", "host_address_missing"),
    *("sensor_not_found", "several_sensors", "no_reply", "wrong_serial", "settings_refused", "redirected"),
)


def hiding(warnings: Iterable[str]) -> list[str]:
    """Those that may hide a drone. A code from a newer version is taken to."""
    return [code for code in warnings if code not in NOT_HIDING]
