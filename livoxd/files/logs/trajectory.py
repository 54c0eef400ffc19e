"""What every kind of log is read into."""

from dataclasses import dataclass, replace

from livoxd.common.datagrams import Integers
from tracker.data import Floats


@dataclass(frozen=True)
class Trajectory:
    """One body's path in SI units, in the file's order. Rows in which it was lost are left out."""

    name: str  # empty if the file gives none
    time_ns: Integers
    positions: Floats  # with z up, or else `on_earth`
    attitudes: Floats | None = None  # body to world: x, y, z, w
    velocities: Floats | None = None
    in_view: Floats | None = None
    on_earth: bool = False  # the positions are earth-centred and earth-fixed (ECEF)
    epoch_ns: int = 0  # the Unix time that `time_ns` counts from, if the file tells it apart

    def at(self, rows: slice | Integers) -> "Trajectory":
        return replace(
            self,
            time_ns=self.time_ns[rows],
            positions=self.positions[rows],
            attitudes=None if self.attitudes is None else self.attitudes[rows],
            velocities=None if self.velocities is None else self.velocities[rows],
            in_view=None if self.in_view is None else self.in_view[rows],
        )
