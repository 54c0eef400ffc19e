"""From the sensor's clock to a steady one, and from that to the host's.

The sensor's clock may count from boot or from any date, step as time sync comes and goes, and run
0.5 % fast. *Steady time* is the sensor's clock with the steps taken out, from 0 at the first packet.
Frames are cut and tracked in steady time. Host time is steady time plus an offset.
"""

import numpy as np
from numpy.typing import NDArray

from livoxd.common.datagrams import Integers
from livoxd.pipeline.counters import Counters
from protocol.points import PACKET_INTERVAL_NS

NEIGHBOUR_NS = 50_000_000  # loss and reordering move a packet less than this from the newest one
PACKETS_TO_STEP = 4  # point packets have no CRC, so one odd timestamp proves nothing
MAX_DRIFT = 0.01  # twice the worst that owners report
STEADY_DELAY_NS = 5_000_000  # a backlog drains; a delay that stays within this is a change of clock
STEADY_DELAY_FRAMES = 3


class SensorClock:
    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self.newest_ns = -1  # steady time of the newest packet, or -1 before any
        self.offset_ns = 0  # host time minus steady time
        self.shift_ns = 0  # sensor time minus steady time
        self._suspect_ns = self._suspects = 0
        self._delay_ns = self._steady_delays = self._observed_ns = 0

    def steady(self, sensor_ns: Integers, arrival_ns: Integers) -> tuple[Integers, NDArray[np.bool_]]:
        """The steady times of point packets, and which of them can be believed."""
        if self.newest_ns < 0:
            self.shift_ns, self.newest_ns = int(sensor_ns[0]), 0
            self.offset_ns = int(arrival_ns[0]) - PACKET_INTERVAL_NS
        steady_ns = sensor_ns - self.shift_ns
        newest_before = np.maximum.accumulate(np.concatenate([[self.newest_ns], steady_ns]))
        believed = np.abs(steady_ns - newest_before[:-1]) < NEIGHBOUR_NS
        if np.count_nonzero(believed) == len(believed):
            self.newest_ns, self._suspects = newest_before.item(-1), 0
            return steady_ns, believed
        for index, (sensor, arrival) in enumerate(zip(sensor_ns.tolist(), arrival_ns.tolist(), strict=True)):
            believed[index] = self._believe(sensor, arrival)
            steady_ns[index] = sensor - self.shift_ns
        return steady_ns, believed

    def steady_imu(self, sensor_ns: Integers, arrival_ns: Integers, since_ns: int) -> Integers:
        """IMU packets follow the points' clock. One from across a step is timed by its arrival."""
        by_stamp, by_arrival = sensor_ns - self.shift_ns, arrival_ns - self.offset_ns
        among_points = (by_stamp > since_ns - NEIGHBOUR_NS) & (by_stamp < self.newest_ns + NEIGHBOUR_NS)
        return np.where(among_points | (np.abs(by_stamp - by_arrival) < NEIGHBOUR_NS), by_stamp, by_arrival)

    def observe(self, steady_ns: int, least_offset_ns: int) -> None:
        """Follow the quickest packet of each frame: one can be delayed, but none can come early."""
        delay_ns = least_offset_ns - self.offset_ns
        steady = abs(delay_ns - self._delay_ns) < STEADY_DELAY_NS < delay_ns
        self._steady_delays = self._steady_delays + 1 if steady else 0
        slew_ns = round(MAX_DRIFT * (steady_ns - self._observed_ns))
        self.offset_ns += delay_ns if self._steady_delays >= STEADY_DELAY_FRAMES else min(delay_ns, slew_ns)
        self._delay_ns, self._observed_ns = least_offset_ns - self.offset_ns, steady_ns

    def _believe(self, sensor_ns: int, arrival_ns: int) -> bool:
        leap_ns = sensor_ns - self.shift_ns - self.newest_ns
        by_arrival_ns = arrival_ns - self.offset_ns - PACKET_INTERVAL_NS
        surprise_ns = by_arrival_ns - (sensor_ns - self.shift_ns)
        after_a_gap = leap_ns > 0 and abs(surprise_ns) < NEIGHBOUR_NS + MAX_DRIFT * leap_ns
        if abs(leap_ns) >= NEIGHBOUR_NS and not after_a_gap:
            follows_on = abs(sensor_ns - self._suspect_ns) < NEIGHBOUR_NS
            self._suspect_ns, self._suspects = sensor_ns, self._suspects + 1 if follows_on else 1
            if self._suspects < PACKETS_TO_STEP:
                self._counters.dropped["bad_time"] += 1
                return False
            self.shift_ns = sensor_ns - max(by_arrival_ns, self.newest_ns + PACKET_INTERVAL_NS)
            self._counters.clock_steps += 1
        self.newest_ns, self._suspects = max(self.newest_ns, sensor_ns - self.shift_ns), 0
        return True
