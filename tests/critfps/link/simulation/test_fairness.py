import re

import cv2
import numpy as np
import pytest

import critfps
from critfps.link.scenario import SKIPPER_MS
from tests.critfps.link import clips


@pytest.mark.slow
def test_only_variants_that_skip_pay_for_the_skipper(link, still):
    text = "[display]\nrefresh = 'variable'\nrefresh_hz = 1000\n[variants.all]\n[variants.auto]\nmode = 'auto'\n"
    text += "[variants.slow]\nmode = 'slow'\nsame_rate_as = 'all'\n[variants.greedy]\nmode = 'greedy'\n"
    for delays, paid_ms in (("", SKIPPER_MS), ("[delays]\nskipper_ms = 10", {"auto": 10, "greedy": 10})):
        rows = link(still, text + delays, "--events", 4)
        extra_ms = {name: row["delay_mean_ms"] - rows["all"]["delay_mean_ms"] for name, row in rows.items()}
        assert extra_ms == pytest.approx({name: paid_ms.get(name, 0) for name in rows}, abs=0.15)


@pytest.mark.parametrize("px_a_frame", [0, pytest.param(1.3, marks=pytest.mark.slow)])
def test_the_lamp_changes_no_speed_and_causes_no_warning(link, tmp_path, px_a_frame):
    greys = clips.pan(600 if px_a_frame else 10, px_a_frame, clips.SMALL_PX)
    clip = clips.write_clip(tmp_path / "clip.avi", greys, hz=120)
    text = "[display]\nrefresh_hz = 120\n[events]\nmean_gap_ms = {}\nposition = [0.5, 0.5]\n"
    text += "[variants.a]\nmode = 'perceptual'"
    seldom = link(clip, text.format(3000), "--events", 1, "--exposure-ms", 5)["a"], link.outcome.stderr
    often = link(clip, text.format(60), "--events", 90, "--exposure-ms", 5)["a"], link.outcome.stderr
    assert often[0]["sent_hz"] == pytest.approx(seldom[0]["sent_hz"], rel=0.02) and often[0]["sent_hz"] < 62
    assert re.findall("Warning.*", often[1]) == re.findall("Warning.*", seldom[1]) and "above" not in often[1]


@pytest.mark.slow
def test_auto_mode_sends_what_it_does_on_the_clip_alone_and_each_event_at_once(link, tmp_path):
    greys = clips.pan(500, 2)
    options = {"capture_hz": 240, "exposure_ms": 4, "pixels_per_degree": 20, "display_hz": 240}
    skipper = critfps.FrameSkipper(critfps.load_model(), mode="auto", **options)
    alone_hz = 240 * np.mean([skipper.push(grey).send for grey in greys])
    text = "[display]\nrefresh_hz = 240\n[delays]\nskipper_ms = 0\n[variants.all]\n[variants.auto]\nmode = 'auto'"
    rows = link(clips.write_clip(tmp_path / "clip.avi", greys), text, "--events", 4)
    assert rows["auto"]["sent_hz"] == pytest.approx(alone_hz, rel=0.06)
    assert rows["auto"]["delay_mean_ms"] == pytest.approx(rows["all"]["delay_mean_ms"], abs=1.2)


@pytest.mark.slow
def test_a_frozen_picture_counts_against_quality_but_a_steady_delay_does_not(link, moving):
    steps = "[link]\nsteps = [{duration_s = 1, rate_kbit_s = 9e4}, {duration_s = 0.5, rate_kbit_s = 0}]\n"
    near, far = (link(moving, "[variants.a]", "--events", 4, "--propagation-ms", ms)["a"] for ms in (0, 800))
    frozen = link(moving, steps + "[variants.a]", "--events", 4)["a"]
    assert far["psnr_db"] == pytest.approx(near["psnr_db"], abs=0.05)
    assert near["psnr_db"] == pytest.approx(near["shown_psnr_db"], abs=0.05)
    assert frozen["psnr_db"] < near["psnr_db"] - 10
    assert frozen["shown_psnr_db"] == pytest.approx(near["shown_psnr_db"], abs=0.5)


def test_the_psnr_of_a_slow_camera_is_that_of_holding_each_picture(link, tmp_path):
    greys = clips.pan(80, 1, clips.SMALL_PX)
    text = "[sender]\nqp = 1\n[variants.a]\nmode = 'greedy'"
    clip = clips.write_clip(tmp_path / "clip.avi", greys, hz=25)  # no picture may stay for two frames
    row = link(clip, text, "--events", 1, "--min-gap-ms", 160)["a"]  # every fourth frame
    held = [cv2.norm(greys[at], greys[at - at % 4], cv2.NORM_L2SQR) / greys[0].size for at in range(28)]
    assert row["psnr_db"] == pytest.approx(10 * np.log10(255**2 / (np.mean(held) * (219 / 255) ** 2)), abs=0.5)
