"""Every warning code that a message can carry, with its meaning. The codes are stable.

A new one also takes its place in common/sight.py.
"""

WARNINGS = {
    "starting": "the service has only just started",
    "compiling": "the tracker's kernels were not in the cache, and tracking starts once they are compiled",
    "no_network": "this host has no address on the sensor's network",
    "host_address_missing": "sensor.host_address is not an address of this host",
    "sensor_not_found": "discovery has found no sensor to use",
    "several_sensors": "discovery has found several sensors and will not guess",
    "no_reply": "the sensor does not answer commands",
    "wrong_serial": "the sensor at this address has another serial",
    "settings_refused": "the sensor refuses its settings",
    "redirected": "another host has redirected the sensor",
    "sensor_starting": "the sensor's motor is starting",
    "no_points": "no points are arriving",
    "sensor_health": "the sensor reports a fault that puts its returns in doubt",
    "fov_masked": "a mask stored in the sensor hides part of the view",
    "view_lost": "much of the view has gone dark, or ends close to the sensor",
    "obscured": "rain, snow or dust is thick enough to hide a drone",
    "too_fast": "an aircraft is seen, but gets no track since it is faster than detection.max_speed",
    "sensor_blocked": "nearly all rays return from the sensor's own window",
    "packet_loss": "many point packets are being lost",
    "no_pose": "the observer's pose is not arriving",
    "no_imu": "the IMU's data is not arriving",
    "imu_fault": "the IMU is stuck, shaken too hard or sends nonsense",
    "pose_mismatch": "the pose disagrees with the other inputs, and is not being used",
    "imu_mismatch": "the IMU disagrees with the other inputs, and is not being used",
    "motion_lost": "the observer moves, and no input can say how",
    "mount_mismatch": "gravity does not point where the mount says",
    "overload": "the host cannot keep up, so work is being dropped",
}


def in_words(code: str) -> str:
    return WARNINGS.get(code, "a warning that this version does not know")
