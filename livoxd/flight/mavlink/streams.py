"""Asks the autopilot for its messages, at rates that it and the link can bear. It does no I/O.

COMMAND_ACK does not say which message it is about, so there is one request under way at a time.
"""

from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

from livoxd.flight.mavlink.wire import COMPONENT, mavlink, size_of

FAST = "ATTITUDE_QUATERNION", "LOCAL_POSITION_NED"
RATES_HZ = (50, 25, 20, 15, 10, 5, 2, 1)  # ArduPlane and Rover deny more than 40
SLOW_HZ, ATTITUDE_ALONE_HZ = 5, 20
# PX4 fills half of a serial line at most, with ten bits to a byte. Leave some of that to its other streams.
BYTES_PER_BAUD = 0.5 / 10 * 0.7
ANSWER_NS, REVIEW_NS = 500_000_000, 3 * 10**9
ENOUGH = 0.6  # of the rate that was asked for
_NOT_YET = mavlink.MAV_RESULT_IN_PROGRESS, mavlink.MAV_RESULT_TEMPORARILY_REJECTED


def fitting_rates(names: Sequence[str], baud: int | None) -> dict[str, int]:
    most_hz = RATES_HZ[0] if "LOCAL_POSITION_NED" in names else ATTITUDE_ALONE_HZ
    for fast_hz in RATES_HZ[RATES_HZ.index(most_hz) :]:
        rates = {name: fast_hz if name in FAST else min(fast_hz, SLOW_HZ) for name in names}
        if not baud or sum(size_of(name) * hz for name, hz in rates.items()) <= baud * BYTES_PER_BAUD:
            break
    return rates


class Streams:
    def __init__(self, names: Sequence[str], baud: int | None, now_ns: int) -> None:
        self.rates_hz = fitting_rates(names, baud)
        self.refused: set[str] = set()  # for another reason than their rate
        self._most_hz, self._waiting = dict(self.rates_hz), deque(names)
        self._asked: tuple[str, int] | None = None  # and when
        self._counts, self._counted_since_ns = Counter[str](), now_ns

    def receive(self, message: Any) -> None:
        if message.get_type() != "COMMAND_ACK":
            self._counts[message.get_type()] += 1
        elif self._asked and _answers_us(message) and message.result not in _NOT_YET:
            name, self._asked = self._asked[0], None
            if message.result == mavlink.MAV_RESULT_ACCEPTED:
                self.refused.discard(name)
            elif name in FAST and (slower := [hz for hz in RATES_HZ if hz < self.rates_hz[name]]):
                self.rates_hz[name] = slower[0]
                self._waiting.appendleft(name)
            else:  # it may be starting up, so the next review begins again at the top
                self.refused.add(name)
                self.rates_hz[name] = self._most_hz[name]

    def request(self, now_ns: int) -> tuple[str, int] | None:
        """The message and the rate to ask for now, if any."""
        if self._asked and now_ns - self._asked[1] < ANSWER_NS:
            return None
        self._asked = None
        if not self._waiting and (elapsed_ns := now_ns - self._counted_since_ns) > REVIEW_NS:
            enough = ENOUGH * elapsed_ns * 1e-9
            self._waiting += [name for name, hz in self.rates_hz.items() if self._counts[name] < enough * hz]
            self._counts, self._counted_since_ns = Counter(), now_ns
        if not self._waiting:
            return None
        self._asked = (name := self._waiting.popleft()), now_ns
        self._counts, self._counted_since_ns = Counter(), now_ns
        return name, self.rates_hz[name]


def _answers_us(ack: Any) -> bool:
    return ack.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL and ack.target_component in (0, COMPONENT)
