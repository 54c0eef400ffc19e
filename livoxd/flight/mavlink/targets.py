"""Which aircraft the autopilot is told of. It does no I/O."""

import math

from livoxd.client import State, Track, World
from livoxd.flight.mavlink.aircraft import UNTRACKED, teammate_track

MOST_TRAFFIC = 3  # PX4 repeats each report on its radio
ADDRESSES = 4  # PX4 holds ten conflicts, and ignores a real aircraft when they are all taken
SAME_M = 2.0  # from where the last report would put it
_CHOOSE = "to follow another, start the bridge again with --target ID"


class Follower:
    """Keeps to one track for good: the one named, or else the primary when sending begins."""

    def __init__(self, wanted: int | None) -> None:
        self.id, self._found = wanted, False
        self._run_id: str | None = None
        self._restarted = False

    @property
    def target(self) -> str | None:
        return None if self.id is None else f"track {self.id}"

    def watch(self, state: State) -> None:
        """Call it with every state, since an id belongs to one run of the service."""
        if self.id is not None:
            self._run_id = self._run_id or state.run_id
            self._restarted |= state.run_id != self._run_id

    def track(self, state: State, own: World | None) -> Track | None:
        if self.id is None and state.primary:
            self.id = state.primary.id
        self.watch(state)
        track = next((track for track in state.tracks if track.id == self.id and not self._restarted), None)
        self._found |= track is not None
        return track

    def why_none(self) -> str:
        if self.id is None:
            return "there is no track to follow yet"
        if self._restarted:
            return f"track {self.id} is lost, since the service has restarted; {_CHOOSE}"
        if self._found:
            return f"track {self.id} is lost, so no target is sent unless it returns; {_CHOOSE}"
        return f"there is no track {self.id} to follow; `livoxd echo` lists the ids"


class TeammateFollower:
    """Keeps to one teammate while it is placed, whatever its track, and through restarts of the service."""

    def __init__(self, name: str) -> None:
        self._name, self._heard = name, list[str]()
        self.target = f"teammate {name}"

    def watch(self, state: State) -> None:
        self._heard = [teammate.name for teammate in state.teammates]

    def track(self, state: State, own: World | None) -> Track | None:
        return teammate_track(state, self._name, own)

    def why_none(self) -> str:
        if self._name in self._heard:
            return f"{self.target} is unplaced, so no target is sent until it is placed"
        heard = ", ".join(self._heard) or "nobody; check its swarm settings"
        return f"{self.target} has not been heard; the service hears {heard}"


class Traffic:
    """The nearest aircraft, each in a slot of its own for as long as it stays among them."""

    def __init__(self) -> None:
        self._holders: dict[int, Track | None] = dict.fromkeys(range(ADDRESSES))  # the longest unused first

    def choose(self, aircraft: list[Track]) -> list[tuple[Track, int]]:
        nearest = sorted(aircraft, key=lambda track: track.range_m)[:MOST_TRAFFIC]
        held: dict[int, int] = {}  # the slot of each row that had one
        for row, track in enumerate(nearest):
            for slot, holder in self._holders.items():
                if holder and slot not in held.values() and _same(holder, track):
                    held[row] = slot
        free = [slot for slot in self._holders if slot not in held.values()]
        chosen = [(track, held[row] if row in held else free.pop(0)) for row, track in enumerate(nearest)]
        for track, slot in chosen:
            del self._holders[slot]
            self._holders[slot] = track
        return chosen


def _same(before: Track, now: Track) -> bool:
    """By name or by id. A relayed stranger has neither, so it goes by its place."""
    if before.name and now.name:
        return before.name == now.name
    if UNTRACKED not in (before.id, now.id):
        return before.id == now.id
    expected = before.at(now.time_ns).world
    return bool(expected and now.world and math.dist(expected.position, now.world.position) < SAME_M)
