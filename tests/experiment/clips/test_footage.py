"""A clip's pixels are FFmpeg's, and a clip that cannot be shown truly is refused or warned of."""

import numpy as np
import pytest
from PIL import Image

from experiment.checks.clips import clip_cautions
from experiment.study.scenes import scene_of
from tests.experiment.clips.made import SIZE_PX, ffmpeg, loaded, number_of, pan, write_clip, write_study


def shown(study, indices):
    with study.prepared(study.labels[0]).reading(indices) as pictures:
        return list(pictures)


@pytest.mark.parametrize(
    ("pixel_format", "matrix", "levels"),
    [
        *(("yuv420p", matrix, levels) for matrix in ("bt709", "smpte170m") for levels in ("tv", "pc")),
        *(
            ("yuv444p", "bt709", "pc"),
            ("yuv422p", "bt709", "tv"),
            ("yuv420p10le", "bt709", "tv"),
            ("gray", "bt709", "pc"),
        ),
    ],
)
def test_the_pixels_are_ffmpegs_and_near_the_originals(clips, tmp_path, pixel_format, matrix, levels):
    conversion = f"format=rgb24,scale=out_color_matrix={matrix}:out_range={levels},format={pixel_format}"
    tags = "-colorspace", matrix, "-color_range", levels
    ffmpeg("-i", clips / "steady.mp4", "-t", 0.25, "-vf", conversion, *tags, "-qp", 0, path := tmp_path / "tagged.mp4")
    theirs, original = (
        np.frombuffer(ffmpeg("-i", each, "-frames:v", 8, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), np.uint8)
        .reshape(8, *SIZE_PX[::-1], 3)[7]
        .astype(int)
        for each in (path, clips / "steady.mp4")
    )
    [ours] = shown(loaded(write_study(tmp_path, {"a": path}), with_frames=True), [7])
    assert np.abs(ours[..., :3] - theirs).max() <= 2 and (ours[..., 3] == 255).all()
    assert pixel_format == "gray" or np.abs(ours[..., :3] - original).mean() < 4


def test_a_clip_stands_pixel_for_pixel_in_the_middle_of_its_mean_light(tmp_path):
    frames = list(pan(120, 0.25, size_px=(101, 57)))
    for number, frame in enumerate(frames):
        (tmp_path / "images").mkdir(exist_ok=True)
        Image.fromarray(frame).save(tmp_path / "images" / f"f{number}.png")
    study = loaded(write_study(tmp_path, {"a": {"clip": "images", "capture_hz": 120}}), with_frames=True)
    image = scene_of(study, "", 0, 0).around(shown(study, [11])[0]).image((320, 180))
    assert np.array_equal(image[61:118, 109:210], frames[11])
    image[61:118, 109:210] = image[0, 0]
    assert np.ptp(image) == 0 and image[0, 0, 0] == pytest.approx(np.mean(np.array(frames) ** 2.2) ** (1 / 2.2), abs=3)


def test_a_turned_clip_is_upright_and_a_large_one_is_scaled_with_its_speed(clips, tmp_path):
    ffmpeg("-display_rotation", 90, "-i", clips / "steady.mp4", "-c", "copy", path := tmp_path / "turned.mp4")
    theirs = np.frombuffer(ffmpeg("-i", path, "-frames:v", 1, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), np.uint8)
    study = loaded(write_study(tmp_path, {"a": path}, {"height_px": 200}), with_frames=True)
    assert np.abs(shown(study, [0])[0][..., :3] - theirs.reshape(*SIZE_PX, 3).astype(int)).mean() < 2
    assert study.used_sets[0].speed_deg_s == pytest.approx(20, rel=0.1) and "scaled" not in str([*clip_cautions(study)])
    study = loaded(write_study(tmp_path, {"a": path}, {"height_px": 96}), with_frames=True)
    assert shown(study, [0])[0].shape == (96, 56, 4) and "scaled to 56 x 96 px" in next(clip_cautions(study))
    assert study.used_sets[0].speed_deg_s == pytest.approx(10, rel=0.1)


def test_a_part_of_slow_motion_is_in_real_seconds(tmp_path):
    write_clip(tmp_path / "slow.mp4", pan(), 30)
    study = loaded(
        write_study(tmp_path, {"a": {"clip": "slow.mp4", "capture_hz": 240, "start_s": 0.1, "end_s": 0.4}}),
        with_frames=True,
    )
    assert [number_of(each) for each in shown(study, [0, 71])] == [24, 95] and study.clip.content.frame_count == 72


def cut_short(folder):
    path = write_clip(folder / "clip.mp4", pan(seconds=0.3))
    path.write_bytes(path.read_bytes()[:-3000])


def scribbled(folder):
    data = bytearray((path := write_clip(folder / "clip.mp4", pan(seconds=0.3))).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 40_000] = np.random.default_rng(0).bytes(40_000)
    path.write_bytes(data)


def made(*arguments, seconds=0.3, **settings):
    return lambda folder: write_clip(folder / "clip.mp4", pan(*arguments, seconds=seconds), *arguments, **settings)


@pytest.mark.parametrize(
    ("make", "own", "procedure", "cause"),
    [
        (lambda folder: None, {}, {}, "no such video"),
        (cut_short, {}, {}, "truncated"),
        (scribbled, {}, {}, "damaged"),
        (made(), {}, {"duration_s": 1}, "too short"),
        (made(), {"start_s": 0.25}, {}, "too short"),
        (made(), {"end_s": 2}, {}, "before end_s"),
        (made(places=[*range(40), *range(41, 73)]), {}, {}, "frame 40, at 0.1708 s, comes 8.33 ms after"),
        (
            made(30, tags={"com.android.capture.fps": "240"}),
            {},
            {},
            "captured at 240 Hz. Give the camera's rate with capture_hz",
        ),
        (made(color_trc=16), {}, {}, "HDR (PQ)"),
        (made(color_trc=18), {}, {}, "HDR (HLG)"),
        (made(60), {}, {}, "nothing to skip"),
        (made(25), {}, {"variable": "offset_hz", "levels": [-30, 0]}, "nothing to skip"),
        (made(), {}, {"levels": [50, 60]}, "cannot give 50 Hz evenly"),
        (made(), {}, {"task": "compare", "reference_hz": 100}, "cannot give 100 Hz evenly"),
        (made(), {}, {"variable": "offset_hz", "levels": [100, 200]}, "fewer than two choices"),
        (made(), {}, {"method": "bayesian"}, "clips cannot have"),
        (made(), {"shutter_deg": 180}, {}, "has no shutter_deg"),
    ],
)
@pytest.mark.parametrize("command", [["run", "--participant", "1"], ["simulate"]])
def test_a_bad_clip_is_refused_before_any_data(cli, tmp_path, make, own, procedure, cause, command):
    make(tmp_path)
    study = write_study(tmp_path, {"a": {"clip": "clip.mp4", **own}}, procedure=procedure)
    done = cli(command[0], study, *command[1:], "--out", tmp_path / "data")
    assert done.status == 2 and cause in done.stderr and not (tmp_path / "data").exists()


@pytest.mark.parametrize("rate_hz", [90, 120_000 / 1001, 240, 339, 500])
def test_timestamps_that_are_rounded_to_milliseconds_are_even(tmp_path, rate_hz):
    write_clip(tmp_path / "clip.mkv", pan(rate_hz, 0.25), rate_hz)
    assert loaded(write_study(tmp_path, {"a": "clip.mkv"})).clip.capture_hz == pytest.approx(rate_hz, rel=0.005)


@pytest.mark.parametrize(
    ("frames", "caution"),
    [
        (lambda: [next(pan())] * 60, "no motion"),
        (lambda: (each // (1 + 3 * (n // 12 % 2)) for n, each in enumerate(pan())), "flashes up to"),
        (lambda: (each for each in pan(60) for _ in range(4)), "repeats the frame before in 7"),
        (lambda: (each for n, each in enumerate(pan(200)) for _ in range(1 + (n % 5 == 2))), "the frame before in 1"),
        (lambda: (next(pan(seed=seed)) for seed in range(60)), "cannot be measured"),
    ],
)
def test_a_doubtful_clip_is_warned_of(cli, tmp_path, frames, caution):
    study = write_study(tmp_path, {"a": write_clip(tmp_path / "clip.mp4", frames())})
    done = cli("simulate", study, "--participants", 2, "--out", tmp_path / "data")
    assert done.status == 0 and caution in done.stderr
    assert cli("analyze", tmp_path / "data", "--out", tmp_path / "results").status == 0


@pytest.mark.parametrize("seed", range(6))
def test_an_honest_clip_is_left_alone(tmp_path, seed):
    """With a sensor's noise, a change of the light, any speed, and an encoder's usual losses."""
    random = np.random.default_rng(seed)
    frames = pan(rate_hz := random.choice([500, 600, 720]), 0.3, random.uniform(2, 50, 2), seed=seed)
    lit = (
        (each * (1 + n / 600) + random.normal(0, 2, each.shape)).clip(0, 255).astype(np.uint8)
        for n, each in enumerate(frames)
    )
    ffmpeg("-i", write_clip(tmp_path / "raw.mp4", lit, int(rate_hz)), "-crf", 20, tmp_path / "clip.mp4")
    assert [*clip_cautions(loaded(write_study(tmp_path, {"a": {"clip": "clip.mp4", "exposure_ms": 1}})))] == []


def test_a_file_that_was_cut_among_its_b_frames_ends_before_the_gap(clips, tmp_path):
    ffmpeg("-i", clips / "steady.mp4", "-x264-params", "bframes=3:b-adapt=0", tmp_path / "whole.mp4")
    ffmpeg("-i", tmp_path / "whole.mp4", "-c", "copy", "-frames:v", 98, tmp_path / "cut.mp4")
    study = loaded(write_study(tmp_path, {"a": "cut.mp4"}, procedure={"variable": "offset_hz"}), with_frames=True)
    assert study.clip.content.frame_count == 97 and max(study.clip.versions[-1].frames) < 97


@pytest.mark.parametrize(("stored_hz", "suffix"), [(240, "mp4"), (30, "mp4"), (240, "mkv")])
def test_a_part_is_found_by_its_times_after_frames_were_lost(tmp_path, stored_hz, suffix):
    write_clip(tmp_path / f"a.{suffix}", pan(seconds=0.5), stored_hz, places=[*range(20), *range(140, 240)])
    own = {"clip": f"a.{suffix}", "capture_hz": 240, "start_s": 0.7, "end_s": 0.95}
    study = loaded(write_study(tmp_path, {"a": own}), with_frames=True)
    with study.prepared("a").reading([0]) as pictures:
        assert number_of(next(pictures)) == 168 - 120 and study.clip.content.frame_count == 60


@pytest.mark.parametrize("mirror", [(), ("-display_hflip",), ("-display_vflip",)])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_a_clip_is_turned_and_mirrored_as_ffmpeg_does_it(tmp_path, degrees, mirror):
    source = write_clip(tmp_path / "a.mp4", pan(seconds=0.25), pixel_format="yuv444p")
    ffmpeg("-display_rotation", degrees, *mirror, "-i", source, "-c", "copy", path := tmp_path / "tagged.mp4")
    theirs = np.frombuffer(ffmpeg("-i", path, "-frames:v", 1, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), np.uint8)
    [ours] = shown(loaded(write_study(tmp_path, {"a": path}, {"height_px": 200}), with_frames=True), [0])
    assert np.abs(ours[..., :3].ravel() - theirs.astype(int)).max() <= 2


def test_cuts_are_no_repeated_frames(tmp_path):
    write_clip(
        tmp_path / "a.mp4", (each for seed in range(4) for each in pan(seconds=0.1, speeds_deg_s=(2, 2), seed=seed))
    )
    assert loaded(write_study(tmp_path, {"a": "a.mp4"})).clip.content.repeated_share == 0


def test_a_speed_that_the_analysis_would_refuse_is_refused_before_any_trial(cli, clips, tmp_path):
    own = {"clip": clips / "speeding.mp4", "capture_hz": 700}
    display = {"width_px": 200, "width_cm": 200, "distance_cm": 30}
    done = cli("simulate", write_study(tmp_path, {"a": own}, display), "--out", tmp_path / "data")
    assert done.status == 2 and "the limit is 1000" in done.stderr and not (tmp_path / "data").exists()
    study = write_study(tmp_path, {"a": own | {"speed_deg_s": 50}}, display)
    assert cli("simulate", study, "--participants", 2, "--out", tmp_path / "data").status == 0
    assert cli("analyze", tmp_path / "data", "--out", tmp_path / "out").status == 0
