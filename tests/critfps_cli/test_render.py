from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from stimuli.geometry import Screen
from tests.stimuli.test_bar import bar_image

BAR = ("--speed-deg-s", 48.3, "--exposure-ms", 25, "--rate-hz", 37.5, "--frames", 12)


def small_study(folder, width_px, height_px):
    path = folder / "study.toml"
    path.write_text(f"[display]\nwidth_px = {width_px}\nheight_px = {height_px}\n")
    return path


def test_png_files_sort_in_frame_order(cli, tmp_path):
    out = tmp_path / "é frames"
    assert cli("render", small_study(tmp_path, 160, 90), *BAR, "--direction", "up", "--out", out).status == 0
    frames = [cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED) for path in sorted(out.iterdir())]
    assert np.array_equal(frames, [bar_image(Screen(160, 90), 48.3, 25, i / 37.5, "up") for i in range(12)])
    again = cli("render", *BAR, "--out", out)
    assert again.status == 2 and "already holds PNG files" in again.stderr


@pytest.mark.parametrize("size_px", [(160, 90), (161, 91)])
def test_video_is_exact_in_rate_range_and_pixels(cli, tmp_path, size_px):
    assert cli("render", small_study(tmp_path, *size_px), *BAR, "--out", tmp_path / "bar.mp4").status == 0
    with av.open(tmp_path / "bar.mp4") as video:
        stream = video.streams.video[0]
        frames = list(video.decode(stream))
        assert (stream.codec_context.name, stream.average_rate) == ("h264", Fraction(75, 2))
        assert stream.codec_context.color_range == av.video.reformatter.ColorRange.JPEG
    assert [frame.pts * frame.time_base for frame in frames] == [Fraction(2 * i, 75) for i in range(12)]
    assert np.array_equal(
        [frame.to_ndarray(format="gray") for frame in frames],
        [bar_image(Screen(*size_px), 48.3, 25, i / 37.5) for i in range(12)],
    )


@pytest.mark.parametrize(("flag", "value"), [("--speed-deg-s", -3), ("--rate-hz", 0), ("--exposure-ms", "nan")])
def test_bad_numbers_are_refused_with_their_range(cli, tmp_path, flag, value):
    outcome = cli("render", *BAR, flag, value, "--out", tmp_path / "frames")
    assert outcome.status == 2 and flag in outcome.stderr and "give a number from" in outcome.stderr
    assert not (tmp_path / "frames").exists()
