"""Time stays true where timestamps do not."""

import io
import sys
from pathlib import Path

import numpy as np
import pytest

from critfps.video.clip import inspect_clip
from tests.critfps.video.files import ffmpeg, flash_and_beep_s, lengths_s, pattern, read_log, restamped

EVEN_MS = list(range(0, 2000, 20))


def changed(start, stamps_ms):
    return EVEN_MS[:start] + stamps_ms + EVEN_MS[start + len(stamps_ms) :]


FAULTS = {
    "stuck": changed(20, [380] * 30),
    "stuck at zero": changed(20, [0] * 30),
    "once far back": changed(40, [100]),
    "back for a while": changed(40, EVEN_MS[:15]),
    "back for good": changed(40, EVEN_MS[:60]),
    "once far ahead": changed(40, [9000]),
    "thrice far ahead": changed(40, [9000, 9020, 9040]),
    "once a little ahead": changed(40, [900]),
    "first far ahead": changed(0, [9000]),
}


@pytest.fixture
def skipped(skip, tmp_path, monkeypatch):
    def run(stamps_ms, audio_ms, *, is_piped=False):
        video = restamped(tmp_path / "in.mkv", stamps_ms, lit=80, audio_ms=audio_ms)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(video.read_bytes())))
        outputs = ("--out", tmp_path / "out.mkv", "--log", tmp_path / "log.csv")
        result = skip("-" if is_piped else video, "--mode", "greedy", "--no-measure-bits", *outputs)
        assert result.status == 0, result.stderr
        times_s = [float(row["time_s"]) for row in read_log(tmp_path / "log.csv")]
        assert min(np.diff(times_s)) > 0
        return times_s, flash_and_beep_s(tmp_path / "out.mkv")

    return run


@pytest.mark.parametrize(
    "tracks", [pytest.param("video", marks=pytest.mark.slow), pytest.param("audio", marks=pytest.mark.slow), "both"]
)
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_stamps_move_neither_picture_nor_sound(skipped, tmp_path, fault, tracks):
    video_ms, audio_ms = (FAULTS[fault] if tracks in (track, "both") else EVEN_MS for track in ("video", "audio"))
    times_s, events_s = skipped(video_ms, audio_ms)
    assert times_s == pytest.approx(np.array(EVEN_MS) / 1000, abs=0.001)
    assert events_s == pytest.approx((1.6, 1.6), abs=0.002)
    assert lengths_s(tmp_path / "out.mkv")[0] == pytest.approx(2, abs=0.021)


def test_an_early_stamp_of_zero_does_not_discredit_the_first(skipped):
    late_ms = [each + 5000 for each in EVEN_MS]
    assert skipped([*late_ms[:2], 0, *late_ms[3:]], late_ms)[0] == pytest.approx(np.array(late_ms) / 1000)


def test_frames_that_are_ahead_of_a_clock_that_paused_catch_up(skipped):
    paused_ms = changed(20, [380] * 10 + EVEN_MS[20:90])
    times_s, events_s = skipped(paused_ms, paused_ms)
    assert times_s[50:] == pytest.approx(np.array(paused_ms[50:]) / 1000)
    assert events_s == pytest.approx((1.4, 1.4), abs=0.002)


def test_sound_takes_the_pictures_shift_at_a_join(skipped):
    """The first recording's sound ends 100 ms after its picture."""
    audio_ms = [each + 100 for each in EVEN_MS[:40]] + EVEN_MS[:60]
    assert skipped(FAULTS["back for good"], audio_ms)[1] == pytest.approx((1.6, 1.6), abs=0.002)


def test_a_silence_after_a_join_is_kept(skipped):
    stamps_ms = changed(40, EVEN_MS[:10] + [each + 3000 for each in EVEN_MS[10:60]])
    assert skipped(stamps_ms, stamps_ms)[1] == pytest.approx((4.6, 4.6), abs=0.002)


@pytest.mark.parametrize("fault", ["stuck", "once far back", "once far ahead"])
def test_sound_and_picture_agree_in_a_pipe(skipped, fault):
    flash_s, beep_s = skipped(FAULTS[fault], EVEN_MS, is_piped=True)[1]
    assert flash_s == pytest.approx(beep_s, abs=0.002)


def bursts_ms(size, *, within_ms, late_ms=0, count=480):
    """A 240 Hz camera's frames, stamped as they arrive."""
    lateness_ms = np.random.default_rng(0).uniform(0, late_ms, count)
    return [round(i // size * size * 1000 / 240 + i % size * within_ms + lateness_ms[i // size]) for i in range(count)]


RATES = {
    "bursts": (240, bursts_ms(8, within_ms=1)),
    "bursts of equal stamps": (240, bursts_ms(8, within_ms=0)),
    "uneven bursts": (240, bursts_ms(8, within_ms=0.3, late_ms=5)),
    "pairs": (240, bursts_ms(2, within_ms=0)),
    "long bursts": (240, bursts_ms(32, within_ms=0.2)),
    "bursts and a silence": (240, [each + 3000 * (each > 990) for each in bursts_ms(8, within_ms=0)]),
    "a screen recording": (125, [start + 8 * index for start in range(0, 9000, 3000) for index in range(20)]),
    "typing": (125, [start + 8 * index for start in range(0, 3000, 100) for index in range(3)]),
    "dropped frames": (250, [4 * index for index in range(400) if index % 12 < 5]),
    "a fast camera that drops frames": (1000, [index for index in range(400) if index % 20 < 16]),
    "a join": (50, 2 * EVEN_MS),
    "stuck": (50, changed(3, [40] * 30)),
}


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize("kind", RATES)
def test_the_rate_is_the_cameras_however_its_frames_arrive(tmp_path, monkeypatch, kind, is_piped):
    rate_hz, stamps_ms = RATES[kind]
    video = restamped(tmp_path / "in.mkv", stamps_ms, rate_hz=25)  # the header is of no help
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(video.read_bytes())))
    assert inspect_clip(Path("-") if is_piped else video, None).stored_hz == pytest.approx(rate_hz, rel=0.03)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_bursts_are_found_among_b_frames(tmp_path, name):
    stamps = "settb=1/90000,setpts=trunc(N/8)*3000+N-8*trunc(N/8) -fps_mode passthrough -enc_time_base 1/90000"
    video = ffmpeg(tmp_path / name, f"{pattern(240)} -vf {stamps} -c:v libx264")
    assert inspect_clip(video, None).stored_hz == pytest.approx(240, rel=0.03)
