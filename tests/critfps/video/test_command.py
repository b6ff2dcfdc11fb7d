import re
from fractions import Fraction

import av
import numpy as np
import pytest

import critfps
from critfps.skipper.decisions import ExtendedSkipper
from critfps.video.sample import write_sample_clip
from critfps_cli.skip import skip_sample_clip
from tests.critfps.model.examples import FIXTURE
from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL, decode, ffmpeg, median_speed, pattern, payload_bits, read_log

pytestmark = pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
SCENES = {
    "slow pan": (0.3, 0.05, lambda: scenes.pan(0.3, 30, size=SMALL)),
    "fast pan": (13.5, 0.05, lambda: scenes.pan(13.5, 250, size=SMALL)),
    "object": (3, 0.1, lambda: scenes.moving_object(24, 3, 10, size=SMALL)),
    "bar": (6, 0.1, lambda: scenes.bar(6, size=(320, 64))),
}


@pytest.mark.parametrize(
    "encoder",
    [name if name == "x264 default" else pytest.param(name, marks=pytest.mark.slow) for name in scenes.ENCODERS],
)
@pytest.mark.parametrize("scene", SCENES)
def test_speed_survives_encoding(skip, tmp_path, scene, encoder):
    speed_px, tolerance, frames = SCENES[scene]
    video = scenes.write_video(tmp_path / "in.mp4", frames(), encoder)
    assert skip(video, "--log", tmp_path / "log.csv", "--no-measure-bits").status == 0
    assert median_speed(tmp_path / "log.csv") == pytest.approx(speed_px, rel=tolerance)


@pytest.mark.parametrize("mode", ["greedy", "merged", "auto"])
def test_a_file_gets_the_decisions_that_its_frames_get_live(skip, tmp_path, mode):
    moving = scenes.moving_object(24, 3, size=SMALL, count=30, noise=0)
    video = scenes.write_video(tmp_path / "in.mp4", [moving[0]] * 20 + moving, "x264 default")
    printed = skip(video, "--mode", mode, "--log", tmp_path / "log.csv", "--no-measure-bits").stdout

    def live(mode):
        options = {"capture_hz": 339, "exposure_ms": 2.5, "pixels_per_degree": 339}
        skipper = ExtendedSkipper(critfps.load_model(), mode=mode, **options)
        if mode == "greedy":
            skipper.compare_with_auto()  # the log has speeds in greedy mode too
        frames = decode(video)
        decisions = [skipper.push(frame) for frame in frames]
        last = decisions[-1] if (due_s := decisions[-1].send_by_s) is None else skipper.push(frames[-1], time_s=due_s)
        return decisions, [each.kind for each in (*decisions[:-1], last)]

    rows, (by_auto, _), (decisions, kinds) = read_log(tmp_path / "log.csv"), live("auto"), live(mode)
    assert [row["decision"] for row in rows] == kinds
    assert decisions[-1].speed_deg_s == pytest.approx(3, rel=0.05)
    assert [float(row["speed_deg_s"] or -1) for row in rows] == pytest.approx(
        [-1 if each.speed_deg_s is None else each.speed_deg_s for each in decisions]
    )
    promised = re.findall(r"--mode auto +About (\d+) frames", printed)
    # Each mode measures in the frames that it skips, so one measurement may fail here and not in auto mode.
    expected = [] if mode == "auto" else [sum(each.send for each in by_auto)]
    assert list(map(int, promised)) == pytest.approx(expected, abs=1)


def test_the_screens_width_and_distance_replace_pixels_per_degree(cli, pan, tmp_path):
    result = cli("skip", pan, "--screen-width-cm", 60, "--distance-cm", 70, "--log", tmp_path / "log.csv")
    assert median_speed(tmp_path / "log.csv") == pytest.approx(3 * 339 * 46.4 / SMALL[0], rel=0.02)
    assert "exposure time of 2.95 ms is assumed" in result.stderr


@pytest.mark.parametrize(
    "options", [(), ("--distance-cm", 70), ("--pixels-per-degree", 9, "--screen-width-cm", 60, "--distance-cm", 70)]
)
def test_the_size_of_the_view_must_be_given_in_exactly_one_way(cli, pan, options):
    result = cli("skip", pan, *options)
    assert (result.status, "either --pixels-per-degree" in result.stderr) == (2, True)


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv"])
def test_the_output_holds_the_sent_frames_at_their_own_times(skip, tmp_path, suffix):
    ticks = [3390 + tick for tick in range(60) if tick % 11 != 7]
    frames = scenes.pan(3, size=SMALL, count=60)
    video = scenes.write_video(tmp_path / "in.mp4", [frames[t - 3390] for t in ticks], "x264 default", ticks=ticks)
    out = tmp_path / f"out{suffix}"
    assert skip(video, "--mode", "perceptual", "--log", tmp_path / "log.csv", "--out", out).status == 0
    rows = read_log(tmp_path / "log.csv")
    assert list(rows[0])[:6] == ["frame", "time_s", "speed_deg_s", "critical_hz", "quantized_hz", "decision"]
    assert [float(row["time_s"]) for row in rows] == pytest.approx([tick / 339 for tick in ticks], abs=1e-3)
    sent = [row for row in rows if row["decision"] != "skip"]
    assert len(sent) < len(rows) / 3
    sources = decode(video)
    for row, frame in zip(sent, decode(out), strict=True):
        source = sources[int(row["frame"])]
        assert frame.time == pytest.approx(source.time, abs=6e-4)
        assert np.abs(frame.to_ndarray(format="gray") - source.to_ndarray(format="gray").astype(int)).mean() < 4


def test_the_reported_saving_is_that_of_real_files(skip, pan, tmp_path):
    printed = skip(pan, "--mode", "perceptual", "--out", tmp_path / "some.mp4").stdout
    skip(pan, "--offset-hz", 400, "--out", tmp_path / "all.mp4")
    saving = 1 - payload_bits(tmp_path / "some.mp4") / payload_bits(tmp_path / "all.mp4")
    assert float(re.search(r"(\S+)% against the full", printed)[1]) == pytest.approx(
        100 * saving, abs=1
    )  # a file ends on P frames
    assert "lowest smooth constant rate, 42.4 Hz" in printed
    with av.open(str(tmp_path / "some.mp4")) as container:
        assert container.duration / av.time_base == pytest.approx(40 / 339, abs=0.002)


def test_the_summarys_rates_count_the_time_of_the_last_frame(skip, tmp_path):
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(3, size=SMALL, count=5), rate_hz=25)
    printed = skip(video, "--mode", "perceptual", "--out", tmp_path / "out.mp4").stdout
    assert "5 in 0.200 s" in printed and "5 (100.0%), 25.0 Hz" in printed
    kbit_s = float(re.search(r"(\S+) kbit/s", printed)[1])
    assert kbit_s == pytest.approx(payload_bits(tmp_path / "out.mp4") / 0.2 / 1000, rel=0.02)


def test_slow_motion_is_noticed_and_capture_hz_restores_real_time(skip, tmp_path):
    tags = {"metadata": {"com.android.capture.fps": "339.000000"}, "options": {"movflags": "use_metadata_tags"}}
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(3, size=SMALL), rate_hz=30, **tags)
    result = skip(video)
    assert "--capture-hz 339" in result.stderr
    assert "No file was written" in result.stderr
    assert "40 (100.0%)" in result.stdout
    result = skip(video, "--capture-hz", 339, "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4")
    assert "--capture-hz" not in result.stderr
    assert median_speed(tmp_path / "log.csv") == pytest.approx(3, rel=0.05)
    assert decode(tmp_path / "out.mp4")[3].time == pytest.approx(3 / 339)


def test_millisecond_timestamps_give_the_true_rate(skip, tmp_path):
    video = scenes.write_video(tmp_path / "in.mkv", scenes.pan(0, size=SMALL, count=120))
    assert float(re.search(r"captured at (\S+) Hz", skip(video).stdout)[1]) == pytest.approx(339, rel=0.005)


def test_rotation_depth_colour_pixel_shape_and_an_odd_size_are_kept(skip, tmp_path):
    def prepare(stream):
        stream.set_display_rotation(90)
        context = stream.codec_context
        context.colorspace, context.color_primaries, context.color_trc = 9, 9, 16
        context.sample_aspect_ratio = Fraction(2)

    frames = scenes.pan(3, size=(161, 91))
    video = scenes.write_video(tmp_path / "in.mp4", frames, pix_fmt="yuv444p10le", prepare=prepare)
    assert skip(video, "--out", tmp_path / "out.mp4", "--log", tmp_path / "log.csv").status == 0
    frame = decode(tmp_path / "out.mp4")[0]
    assert (frame.width, frame.height, frame.rotation, frame.format.name) == (161, 91, 90, "yuv444p10le")
    assert (frame.colorspace, frame.color_primaries, frame.color_trc) == (9, 9, 16)
    with av.open(str(tmp_path / "out.mp4")) as container:
        assert container.streams.video[0].sample_aspect_ratio == 2
    assert median_speed(tmp_path / "log.csv") == pytest.approx(6, rel=0.05)


def joined(folder, *sizes):
    parts = [scenes.write_video(folder / "part.ts", scenes.pan(3, size=size, count=20)).read_bytes() for size in sizes]
    (folder / "part.ts").unlink()
    (folder / "in.ts").write_bytes(b"".join(parts))
    return folder / "in.ts"


def truncated(path, **settings):
    data = scenes.write_video(path, scenes.pan(3, size=SMALL), **settings).read_bytes()
    path.write_bytes(data[: len(data) * 6 // 10])
    return path


def holding(path, data):
    path.write_bytes(data)
    return path


def test_timestamps_that_start_again_are_carried_on(skip, tmp_path):
    result = skip(joined(tmp_path, SMALL, SMALL), "--log", tmp_path / "log.csv", "--out", tmp_path / "out.mp4")
    assert "run backwards" in result.stderr
    times_s = [float(row["time_s"]) for row in read_log(tmp_path / "log.csv")]
    assert np.diff(times_s) == pytest.approx([1 / 339] * 39, rel=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda folder: folder / "in.mp4", "no such video"),
        (lambda folder: holding(folder / "in.mp4", b""), "not a video"),
        (lambda folder: holding(folder / "in.txt", b"some notes\n" * 999), "not a video"),
        (lambda folder: scenes.write_video(folder / "in.mp4", scenes.pan(0, count=1)), "still picture"),
        (lambda folder: truncated(folder / "in.mp4"), "truncated"),
        (lambda folder: truncated(folder / "in.mp4", options={"movflags": "faststart"}), "truncated"),
        (lambda folder: truncated(folder / "in.mkv"), "truncated"),
        (lambda folder: truncated(folder / "in.avi"), "truncated"),
        (lambda folder: truncated(folder / "in.ts"), "damaged"),
        (lambda folder: joined(folder, SMALL, (96, 64)), "frame 20: the frame size changes from 192 x 108 to 96"),
    ],
)
def test_a_bad_video_is_explained_and_nothing_is_lost(skip, tmp_path, make, message):
    video, old = make(tmp_path), holding(tmp_path / "out.mp4", b"an earlier result")
    before = set(tmp_path.iterdir())
    result = skip(video, "--out", old, "--log", tmp_path / "log.csv")
    assert (result.status, result.stdout) == (2, "")
    assert re.search(f"{video.name}.*{message}", result.stderr)
    assert (set(tmp_path.iterdir()), old.read_bytes()) == (before, b"an earlier result")


@pytest.mark.parametrize(
    "options",
    [
        ("--out", "pan.mp4"),
        ("--log", "pan.mp4"),
        ("--out", "a.gif"),
        ("--log", "."),
        ("--log", "a.png", "--plot", "a.png"),
    ],
)
def test_outputs_that_would_do_harm_are_refused(skip, pan, monkeypatch, options):
    monkeypatch.chdir(pan.parent)
    content = pan.read_bytes()
    assert skip(pan, *options).status == 2
    assert (list(pan.parent.iterdir()), pan.read_bytes()) == ([pan], content)


def test_a_frame_too_wide_for_h264_is_explained(skip, tmp_path):
    frame = b"FRAME\n" + bytes(20_000 * 2)
    result = skip(holding(tmp_path / "in.y4m", b"YUV4MPEG2 W20000 H2 F120:1 Cmono\n" + 3 * frame))
    assert result.status == 2
    assert "in.y4m cannot be encoded" in result.stderr


def test_ctrl_c_while_encoding_leaves_no_file(skip, pan, tmp_path, monkeypatch):
    def interrupted(self, frame, *, time_s, push=critfps.FrameSkipper.push):
        if time_s > 0.05:
            raise KeyboardInterrupt
        return push(self, frame, time_s=time_s)

    monkeypatch.setattr(critfps.FrameSkipper, "push", interrupted)
    assert skip(pan, "--out", tmp_path / "out.mp4", "--log", tmp_path / "log.csv").status == 130
    assert list(tmp_path.iterdir()) == [pan]


def test_the_sample_clip_is_measured_and_labelled(tmp_path, capsys):
    write_sample_clip(tmp_path / "sample.mp4")
    skip_sample_clip(tmp_path / "sample.mp4", model=FIXTURE, folder=tmp_path)
    printed = capsys.readouterr().out
    assert "generated clip" in printed
    assert "auto skipping, model from simulated data" in printed
    assert float(re.search(r"highest (\S+) deg/s", printed)[1]) == pytest.approx(45, rel=0.05)
    assert {row["model_source"] for row in read_log(tmp_path / "sample_decisions.csv")} == {"simulated"}
    with av.open(str(tmp_path / "sample_skipped.mp4")) as container:
        assert "simulated" in container.metadata["comment"]
        assert "generated" in container.metadata["title"]
    assert (tmp_path / "sample_rates.png").read_bytes().startswith(b"\x89PNG")


def test_a_title_that_is_not_utf_8_stops_nothing(cli, tmp_path):
    clip = tmp_path / "clip.mp4"
    write_sample_clip(clip)
    clip.write_bytes(clip.read_bytes().replace(b"generated", b"g\xe9n\xe9rated"))
    result = cli("skip", clip, "--exposure-ms", 2, "--pixels-per-degree", 40, "--out", tmp_path / "out.mp4")
    assert result.status == 0 and (tmp_path / "out.mp4").exists()


@pytest.mark.parametrize("place", ["tags", "name"])
def test_text_that_is_not_utf_8_is_drawn_printed_and_written(skip, tmp_path, place):
    chapter = "[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=400\ntitle=cafQ\n"
    tags = holding(tmp_path / "tags.txt", f";FFMETADATA1\ntitle=cafQ\n{chapter}".encode())
    arguments = f"{pattern()} -f lavfi -i sine=d=0.5 -c:a aac -metadata:s:a title=cafQ -write_crc32 0"
    data = ffmpeg(tmp_path / "in.mkv", arguments, source=tags).read_bytes()
    assert data.count(b"cafQ") == 3
    try:
        name = "caf\udce9.mkv" if place == "name" else "in.mkv"
        video = holding(tmp_path / name, data.replace(b"cafQ", b"caf\xe9") if place == "tags" else data)
    except OSError:
        pytest.skip("This file system takes only Unicode names.")
    out = video.with_stem(f"{video.stem} out")
    result = skip(video, "--out", out, "--plot", tmp_path / "rates.svg")
    assert (result.status, "caf\ufffd" in result.stdout) == (0, True)
    with av.open(str(out)) as container:
        titles = [container.metadata, container.streams.audio[0].metadata, container.chapters()[0]["metadata"]]
        assert [each["title"] for each in titles] == ["caf\ufffd" if place == "tags" else "cafQ"] * 3
