"""The docs say what the product does."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from livoxd.cli import COMMANDS, livoxd
from livoxd.pipeline.counters import DROP_REASONS
from livoxd.pipeline.warnings import WARNINGS
from livoxd.settings.loading import FIELDS, load_settings
from livoxd.standins.sim.scene import NAMES, load_scene
from tests.support import live

PAGES = [Path("README.md"), *sorted(Path("docs").glob("*.md"))]
OFFLINE = ("sim", "track", "eval", "report", "config", "survey")


def command(name):
    return livoxd.get_command(click.Context(livoxd), name)


def commands_in(text):
    return re.findall(r"^ *livoxd (\w+ ?.*)$", text, re.MULTILINE)


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def assert_parses(line):
    name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
    if arguments != ["--list-faults"]:
        load_settings(overrides=command(name).make_context(name, arguments).params.get("overrides", ()))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_that_parses(name):
    (example,) = commands_in(command(name).help.partition("Example:")[2])
    assert example.startswith(name)
    assert_parses(example)


def commands_on(page):
    return commands_in("\n".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)))


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_commands_parse(page):
    for line in commands_on(page):
        assert_parses(line)


@pytest.mark.parametrize(
    "page", [PAGES[0], *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES[1:])], ids=str
)
def test_the_offline_commands_run(page, tmp_path):
    for line in commands_on(page):
        words, _, into = line.partition(" > ")
        if line.startswith(OFFLINE):
            result = live.livoxd(*shlex.split(words, comments=True), cwd=tmp_path)
            assert result.returncode == 0, result.stderr
            (tmp_path / (into or "printed")).write_text(result.stdout)


@pytest.mark.parametrize("page", PAGES, ids=str)
def test_links_and_settings_exist(page):
    text = page.read_text()
    for target in re.findall(r"]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for target, anchor in re.findall(r"]\((?!http)([^)#]*)#([^)]+)", text):
        assert anchor in anchors_in(page.parent / (target or page.name)), f"{target}#{anchor}"
    sections = "|".join({key.partition(".")[0] for key in FIELDS})
    assert set(re.findall(rf"`((?:{sections})\.(?!tum|py)[a-z_]+)[`=]", text)) <= set(FIELDS)


@pytest.mark.parametrize(
    ("page", "names"), [("troubleshooting", WARNINGS), ("monitoring", DROP_REASONS), ("simulation", NAMES)]
)
def test_every_code_is_explained(page, names):
    assert [name for name in names if f"`{name}`" not in Path(f"docs/{page}.md").read_text()] == []


def test_every_fault_is_explained():
    named = re.findall(r"`([a-z-]+)(?:=[^`]+)?`", Path("docs/faults.md").read_text())
    for name in "sim", "emulate":
        listed = re.findall(r"^[a-z-]+", live.livoxd(name, "--list-faults").stdout, re.MULTILINE)
        assert listed
        assert set(listed) <= set(named)


def test_the_example_scene_loads(tmp_path):
    (tmp_path / "s").write_text(
        re.search(r"```toml\n(.*?)```", Path("docs/scenes.md").read_text(), re.DOTALL)[1]
    )
    assert len(load_scene(str(tmp_path / "s")).targets) == 2


def test_the_rehearsal_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", Path("docs/rehearsal.md").read_text(), re.DOTALL)[1])
    assert capsys.readouterr().out.endswith(") []\n")


def test_the_python_examples_run(rig, sky):
    rig.serve()
    rig.emulate(sky / "capture.pcap", "--loop")
    rig.until_tracking()
    client, library = re.findall(
        r"```python\n(.*?)```", Path("docs/flight-control.md").read_text(), re.DOTALL
    )
    for code, printed in (
        (client.replace("tcp://127.0.0.1:5556", rig.endpoint), r"(ok|degraded) \([56]\."),
        (library, r" (1\.9|2\.0)"),
    ):
        assert re.search(printed, subprocess.check_output([sys.executable, "-c", code], text=True))
