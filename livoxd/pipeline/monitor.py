"""Judges the sensor from what it sends."""

import logging

import numpy as np

from livoxd.pipeline.assembler import Sweep
from protocol import commands
from protocol.frames import CommandFrame
from protocol.health import ERROR_STATE_REMEDY, HealthCode, health_codes, in_error_state
from protocol.keys import Values
from protocol.mask import REMEDY, ViewMask
from protocol.points import POINTS_PER_PACKET

log = logging.getLogger(__name__)

LOSS_TO_WARN = 0.1  # of a frame's packets; a distant target gives only a return or two in each frame
WINDOW_M = 0.25  # a cover or dirt returns from nearer than any propeller
BLOCKED_SHARE_OF_RETURNS = 0.9
BLOCKED_SHARE_OF_RAYS = 0.1  # open sky has a few strays at the window and little else, and is no fault
HOLD_S = 1.0  # so that a subscriber that takes only the newest message still sees a passing fault


class Monitor:
    def __init__(self) -> None:
        self.status: Values = {}
        self.health: list[HealthCode] = []
        self.mask = ViewMask()
        self.masked = False  # whether it hides anything
        self._held: dict[str, float] = {}

    def on_command(self, frame: CommandFrame) -> None:
        was_in_error, self.status = in_error_state(self.status), self.status | commands.reported_values(frame)
        if in_error_state(self.status) and not was_in_error:
            log.warning("sensor: it is in its error state: %s", ERROR_STATE_REMEDY)
        elif was_in_error and not in_error_state(self.status):
            log.info("sensor: it has left its error state")
        self._note_mask(ViewMask.of(self.status))
        known, self.health = self.health, health_codes(self.status)
        if set(self.health) != set(known):
            self._log_health([code for code in known if code not in self.health])

    def forget_status(self) -> None:
        self.status, self.health = {}, []
        self.mask, self.masked = ViewMask(), False

    def raise_warning(self, code: str, time_s: float) -> None:
        self._held[code] = time_s + HOLD_S

    def warnings(self, sweep: Sweep) -> list[str]:
        now = sweep.frame.time
        if sweep.lost > LOSS_TO_WARN * (sweep.packets + sweep.lost):
            self.raise_warning("packet_loss", now)
        if _blocked(sweep):
            self.raise_warning("sensor_blocked", now)
        return [code for code, until in self._held.items() if now < until] + self.standing_warnings()

    def standing_warnings(self) -> list[str]:
        unwell = in_error_state(self.status) or any(code.serious for code in self.health)
        return ["sensor_health"] * unwell + ["fov_masked"] * self.masked

    def _log_health(self, over: list[HealthCode]) -> None:
        """One line with every code, so that the latest line is the whole truth though others are left out."""
        standing = sorted(self.health, key=lambda code: not code.serious)
        news = [*(f"no longer reports that {code.meaning}" for code in over), *map(str, standing)]
        level = logging.WARNING if standing and standing[0].serious else logging.INFO
        log.log(level, "sensor: %s", ". ".join(news))

    def _note_mask(self, mask: ViewMask) -> None:
        if mask == self.mask:
            return
        was_masked, self.mask, self.masked = self.masked, mask, mask.hidden_share > 0
        if self.masked:
            log.warning("sensor: fov_masked: a stored mask hides %s. To clear it, %s", mask, REMEDY)
        elif was_masked:
            log.info("sensor: no mask hides its view any more")


def _blocked(sweep: Sweep) -> bool:
    points = sweep.frame.points
    if len(points) < BLOCKED_SHARE_OF_RAYS * sweep.packets * POINTS_PER_PACKET:
        return False
    sample = points[:: len(points) // 200 + 1]
    enough = BLOCKED_SHARE_OF_RETURNS * len(sample)
    if np.count_nonzero(np.abs(sample[:, 0]) < WINDOW_M) <= enough:  # one axis nearly always settles it
        return False
    return bool(np.count_nonzero(np.square(sample).sum(axis=1) < WINDOW_M**2) > enough)
