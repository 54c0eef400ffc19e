"""Tells the files of a bag by their content. A ROS 2 bag's metadata.yaml is not needed, and often wrong."""

from pathlib import Path

ROS1, MCAP, SQLITE = b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3"
ZSTD, GZIP = b"\x28\xb5\x2f\xfd", b"\x1f\x8b"
MAGICS = (ROS1, MCAP, SQLITE, ZSTD)
_SUFFIXES = {".bag", ".mcap", ".db3"}


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def bag_files(folder: Path) -> list[Path]:
    """Without copies: those that `rosbag reindex` keeps, and packed files that are there unpacked too."""
    named = {path for path in folder.iterdir() if _SUFFIXES & set(path.suffixes) and path.name[0] != "."}
    parts = {path for path in named if path.is_file() and head_of(path).startswith((*MAGICS, GZIP))}
    originals = {path for path in parts if ".orig." in path.name}
    originals = {path for path in originals if path.with_name(path.name.replace(".orig.", ".")) in parts}
    return sorted(path for path in parts - originals if path.with_suffix("") not in parts)
