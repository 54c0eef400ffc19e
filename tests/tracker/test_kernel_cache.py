import importlib
import sys

import numba
import numpy as np
import pytest

from tracker import compiled

FILES = {
    "kit_constants": "GAIN = 2.0\nOFFSET = 0.0\n",
    "kit_helpers": """
from typing import NamedTuple
import kit_constants
from kit_constants import GAIN
from tracker.compiled import kernel_helper

class Pair(NamedTuple):
    first: float
    second: float

@kernel_helper
def scaled(value):
    return GAIN * value + kit_constants.OFFSET
""",
    "kit_user": """
from kit_helpers import Pair, scaled
from tracker.compiled import kernel

@kernel
def first_scaled(one: float, other: float) -> float:
    return scaled(Pair(one, other).first)
""",
    "kit_bystander": """
from tracker.compiled import Vector, kernel

@kernel
def item(values: Vector, index: int) -> float:
    return values[index]
""",
}


class Kit:
    """A few files with kernels, imported afresh as by a new process."""

    def __init__(self, folder):
        self.folder, self.compiles = folder, 0
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def count(self):
        self.compiles += 1

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(FILES[name].replace(old, new))

    def load(self, name):
        self.compiles = 0
        for each in FILES:
            sys.modules.pop(each, None)
        return importlib.import_module(name)

    def answer(self):
        return self.load("kit_user").first_scaled(3.0, 5.0)


@pytest.fixture
def kit(tmp_path, monkeypatch):
    kit = Kit(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(compiled, "before_compiling", [kit.count])
    return kit


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("kit_constants", "2.0", "4.0", 12),
        ("kit_constants", "0.0", "1.0", 7),
        ("kit_helpers", "GAIN * value", "GAIN + value", 5),
        ("kit_helpers", "first: float\n    second", "second: float\n    first", 10),
    ],
)
def test_an_edit_in_another_file_recompiles_only_the_kernels_that_use_it(kit, name, old, new, answer):
    kit.load("kit_bystander")
    assert (kit.answer(), kit.compiles) == (6, 1)
    assert (kit.answer(), kit.compiles) == (6, 0)
    kit.edit(name, old, new)
    assert (kit.answer(), kit.compiles) == (answer, 1)
    kit.load("kit_bystander")
    assert kit.compiles == 0


def test_checked_and_plain_builds_are_kept_apart(kit, monkeypatch):
    view = np.arange(4.0)[:2]
    for compiles in 1, 0:
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
        assert (kit.load("kit_bystander").item(view, 3), kit.compiles) == (3, compiles)
        monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
        with pytest.raises(IndexError):
            kit.load("kit_bystander").item(view, 3)
        assert kit.compiles == compiles


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_entry_is_compiled_again_and_mended(kit, suffix):
    kit.answer()
    (path,) = kit.folder.glob(f"__pycache__/*.{suffix}")
    whole = path.read_bytes()
    half = len(whole) // 2
    for damaged in b"", whole[:half], whole[:half] + bytes(40) + whole[half + 40 :]:
        path.write_bytes(damaged)
        assert (kit.answer(), kit.compiles) == (6, 1)
        assert (kit.answer(), kit.compiles) == (6, 0)


def test_it_works_with_nowhere_to_write_and_then_uses_the_users_own_folder(kit):
    for name in "__pycache__", "home":  # a file in a folder's place stops root too
        (kit.folder / name).touch()
    assert [(kit.answer(), kit.compiles) for _ in range(2)] == [(6, 1), (6, 1)]
    (kit.folder / "home").unlink()
    assert [(kit.answer(), kit.compiles) for _ in range(2)] == [(6, 1), (6, 0)]


def test_a_read_only_cache_is_read(kit, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("Read-only file system")

    kit.answer()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # how numba probes a folder
    assert (kit.answer(), kit.compiles) == (6, 0)
