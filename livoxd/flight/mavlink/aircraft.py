"""Every aircraft that a state places, as a track, whoever sees it. It does no I/O."""

from livoxd.client import Relayed, State, Teammate, Track, World
from livoxd.common.axes import Vector, turn_between, turned

UNTRACKED = 0  # in place of an id, which the tracker counts from 1


def everyone(state: State, own: World | None = None) -> list[Track]:
    """Our own tracks, the placed teammates that have none, and the relayed strangers.

    Those two have a `world` only by the observer's `own` place in it.
    """
    tracked = {track.id for track in state.tracks}
    hidden = [
        _as_track(teammate, state, own) for teammate in state.teammates if teammate.track not in tracked
    ]
    strangers = [_as_track(stranger, state, own) for stranger in state.relayed]
    return [*state.tracks, *filter(None, hidden + strangers)]


def teammate_track(state: State, name: str, own: World | None) -> Track | None:
    """None unless it is placed."""
    if not (teammate := state.teammate(name)):
        return None
    seen = next((track for track in state.tracks if track.id == teammate.track), None)
    return seen or _as_track(teammate, state, own)


def _as_track(other: Teammate | Relayed, state: State, own: World | None) -> Track | None:
    position, velocity, covariance = other.position, other.velocity, other.covariance
    if not (position and velocity and covariance):
        return None
    return Track(
        *(UNTRACKED, "coasting", state.time_ns, position, velocity, (0.0, 0.0, 0.0), covariance),
        age_s=0.0,
        since_update_s=0.0,
        points=0,
        world=_in_world(position, velocity, state, own),
        size_m=other.size_m if isinstance(other, Relayed) else Track.size_m,
        name=other.name if isinstance(other, Teammate) else None,
    )


def _in_world(position: Vector, velocity: Vector, state: State, own: World | None) -> World | None:
    """With a pose, the state's attitude is the pose's own."""
    if not (state.ego == "pose" and state.attitude and own):
        return None
    turn = turn_between(state.attitude, (0.0, 0.0, 0.0, 1.0))
    return World(_sum(own.position, turned(turn, position)), _sum(own.velocity, turned(turn, velocity)))


def _sum(first: Vector, second: Vector) -> Vector:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]
