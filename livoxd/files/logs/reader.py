"""Tells a log's format by its content, and picks a body out of it."""

from pathlib import Path

from livoxd.common.errors import InputError
from livoxd.files.logs.motive import is_motive, read_motive
from livoxd.files.logs.plain import read_plain
from livoxd.files.logs.rtklib import is_rtklib, read_rtklib
from livoxd.files.logs.trajectory import Trajectory
from livoxd.files.tables import TableFile


def read_targets(path: Path) -> list[Trajectory]:
    """Every body in the file, or with `FILE:NAME` only that one."""
    return _read(path, of_observer=False, needs_attitude=False)


def read_observer(path: Path, needs_attitude: bool = False) -> Trajectory:
    bodies = _read(path, of_observer=True, needs_attitude=needs_attitude)
    if not bodies:
        raise InputError(f"{path} has a header and no poses; export it again")
    if len(bodies) > 1:
        raise InputError(
            f"{path} holds several bodies ({_names(bodies)}); name one, as in {path}:{bodies[0].name}"
        )
    if needs_attitude and bodies[0].attitudes is None:
        raise InputError(f"{path} has positions and no attitude, which a pose needs; track without it")
    return bodies[0]


def file_of(path: Path) -> Path:
    """Without the name of a body."""
    cuts = (Path(str(path)[:at]) for at, character in enumerate(str(path)) if character == ":")
    return path if path.exists() else next((cut for cut in cuts if cut.is_file()), path)


def _read(path: Path, of_observer: bool, needs_attitude: bool) -> list[Trajectory]:
    file = TableFile(file_of(path))
    if is_motive(file):
        bodies = [body for body in read_motive(file) if len(body.time_ns)]
        if not bodies:
            raise InputError(f"{file.path} has no frame in which a rigid body was tracked; export it again")
    elif is_rtklib(file):
        bodies = read_rtklib(file)
    else:
        bodies = read_plain(file, of_observer, needs_attitude)
    if not (name := str(path)[len(str(file.path)) + 1 :]):
        return bodies
    if not (chosen := [body for body in bodies if body.name == name]):
        raise InputError(f"{file.path} holds no body {name!r}; it has {_names(bodies) or 'no names'}")
    return chosen


def _names(bodies: list[Trajectory]) -> str:
    return ", ".join(body.name[:40] for body in bodies[:12])
