import gzip
import json

import numpy as np
import pytest

from tests.support.live import livoxd, refusal


def test_writes_a_message_for_each_frame_on_the_captures_clock(sky, tmp_path):
    result = livoxd("track", sky / "capture.pcap")
    messages = [json.loads(line) for line in result.stdout.splitlines()]
    assert [message["seq"] for message in messages] == list(range(60))
    assert np.allclose(
        [message["time_ns"] * 1e-9 - 1.7e9 for message in messages], np.arange(1, 61) / 10, atol=1e-3
    )
    assert "12,500 point" in result.stderr
    (tmp_path / "packed").write_bytes(gzip.compress((sky / "capture.pcap").read_bytes(), 1))
    assert livoxd("track", tmp_path / "packed").stdout == result.stdout


@pytest.mark.parametrize(
    ("content", "words"), [(None, "no such file"), (b"", "empty"), (b"hello, world", "not a")]
)
def test_an_unreadable_file_is_named_and_the_old_output_kept(tmp_path, content, words):
    if content is not None:
        (tmp_path / "input").write_bytes(content)
    (tmp_path / "out").write_text("precious")
    message = refusal("track", tmp_path / "input", "--out", tmp_path / "out")
    assert words in message
    assert str(tmp_path / "input") in message
    assert (tmp_path / "out").read_text() == "precious"


def test_will_not_write_over_its_input(sky):
    assert "also an input" in refusal("track", sky / "capture.pcap", "--out", sky / "capture.pcap")


def test_the_paper_preset_follows_the_real_drone_in_a_cut_region(shared, tmp_path):
    options = "--preset=paper", "--set=roi.max_range=5", "--set=roi.z_min=0.5", "--out", tmp_path / "t"
    livoxd("track", shared / "data/mmaud-drone.pcap.gz", *options, check=True)
    figures = json.loads(
        livoxd("eval", tmp_path / "t", shared / "data/mmaud-drone.reference.csv", "--json").stdout
    )
    assert figures["recall_near"] >= 0.95
    assert figures["rmse_near_m"] <= 0.15
