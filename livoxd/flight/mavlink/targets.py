"""Which tracks the autopilot is told of. It does no I/O."""

from livoxd.client import State, Track

MOST_TRAFFIC = 3  # PX4 repeats each report on its radio
ADDRESSES = 4  # PX4 holds ten conflicts, and ignores a real aircraft when they are all taken
_CHOOSE = "to follow another, start the bridge again with --target ID"


class Follower:
    """Keeps to one track for good: the one named, or else the primary when sending begins."""

    def __init__(self, wanted: int | None) -> None:
        self.id, self._found = wanted, False
        self._run_id: str | None = None
        self._restarted = False

    def watch(self, state: State) -> None:
        """Call it with every state, since an id belongs to one run of the service."""
        if self.id is not None:
            self._run_id = self._run_id or state.run_id
            self._restarted |= state.run_id != self._run_id

    def track(self, state: State) -> Track | None:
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


class Traffic:
    """The nearest tracks, each in a slot of its own for as long as it stays among them."""

    def __init__(self) -> None:
        self._holders: dict[int, int | None] = dict.fromkeys(range(ADDRESSES))  # the longest unused is first

    def choose(self, state: State) -> list[tuple[Track, int]]:
        nearest = sorted(state.tracks, key=lambda track: track.range_m)[:MOST_TRAFFIC]
        held = {id: slot for slot, id in self._holders.items() if id in [track.id for track in nearest]}
        free = [slot for slot in self._holders if slot not in held.values()]
        chosen = [(track, held[track.id] if track.id in held else free.pop(0)) for track in nearest]
        for track, slot in chosen:
            del self._holders[slot]
            self._holders[slot] = track.id
        return chosen
