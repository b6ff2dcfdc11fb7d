"""What the output keeps of its source."""

import struct
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest

from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL, decode, ffmpeg, lengths_s, pattern, payload_bits, read_log, sound
from tests.critfps.video.live import COMMAND

SINE = "-f lavfi -i sine=d=0.5"


@pytest.fixture
def write(skip, tmp_path):
    def run(video, name="out.mp4", *options):
        result = skip(video, "--mode", "auto", "--no-measure-bits", "--out", tmp_path / name, *options)
        assert result.status == 0, result.stderr
        return tmp_path / name, result.stdout

    return run


def with_held_last_frame(source, path, held_s):
    with av.open(str(source)) as old, av.open(str(path), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        packets = [packet for packet in old.demux() if packet.size]
        packets[-1].duration = round(held_s / packets[-1].time_base)
        for packet in packets:
            packet.stream = stream
            new.mux(packet)
    return path


@pytest.mark.parametrize(
    ("source", "name", "codec"), [("in.mp4", "a.mp4", "h264"), ("in.mkv", "a.mov", "hevc"), ("in.mov", "a.mkv", "h264")]
)
def test_a_held_last_frame_keeps_its_length(write, pan, tmp_path, source, name, codec):
    out, _ = write(with_held_last_frame(pan, tmp_path / source, 3), name, "--codec", codec)
    assert lengths_s(out) == pytest.approx((3 + 39 / 339,) * 2, abs=0.002)
    with av.open(str(out)) as container:
        assert container.streams.video[0].codec_context.name == codec


@pytest.mark.parametrize(
    ("before", "after"),
    [pytest.param(0, 0, marks=pytest.mark.slow), (200, 0), (0, 200), pytest.param(400, 300, marks=pytest.mark.slow)],
)
def test_stillness_at_either_end_keeps_its_length(write, tmp_path, before, after):
    moving = scenes.pan(3, size=(64, 48), count=60 if before + after else 2)
    frames = [moving[0]] * before + moving + [moving[-1]] * after
    out, _ = write(scenes.write_video(tmp_path / "in.mp4", frames))
    assert lengths_s(out) == pytest.approx((len(frames) / 339,) * 2, abs=0.002)


@pytest.mark.parametrize("codec", ["libx264 -bf 3", "mpeg4 -bf 2"])
def test_an_avi_with_b_frames_keeps_its_times(write, tmp_path, codec):
    out, _ = write(ffmpeg(tmp_path / "in.avi", f"{pattern()} -c:v {codec}"), "out.mp4", "--log", tmp_path / "log.csv")
    assert [float(row["time_s"]) for row in read_log(tmp_path / "log.csv")] == pytest.approx(np.arange(60) / 120)
    assert lengths_s(out) == pytest.approx((0.5, 0.5), abs=0.002)


def test_a_119_88_hz_clip_serves_a_60_hz_display_with_every_second_frame(write, tmp_path):
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(3, size=SMALL), rate_hz=Fraction(120_000, 1001))
    out, _ = write(video, "out.mp4", "--mode", "perceptual", "--display-hz", 60)
    assert np.diff([frame.time for frame in decode(out)]) == pytest.approx([1001 / 60_000] * 19)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_still_scene_has_an_i_frame_every_few_seconds(write, tmp_path, codec):
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(0, size=(64, 48), count=1) * 300, rate_hz=20)
    frames = decode(write(video, "out.mp4", "--codec", codec)[0])
    assert len(frames) <= 3 * 15
    assert np.diff([frame.time for frame in frames if frame.key_frame] + [15]).max() < 4


@pytest.mark.parametrize(("source", "name"), [("in.mov", "a.mp4"), ("in.ts", "a.mp4"), ("in.ts", "a.mkv")])
def test_audio_is_copied_and_stays_in_step(write, tmp_path, source, name):
    video = ffmpeg(tmp_path / source, f"{pattern()} {SINE} -c:v libx264 -c:a aac")
    out, printed = write(video, name)
    (old, old_s), (new, new_s) = sound(video), sound(out)
    assert new == old and "copied" in printed
    assert new_s - decode(out)[0].time == pytest.approx(old_s - decode(video)[0].time, abs=0.002)
    assert lengths_s(out)[0] == pytest.approx(0.5, abs=0.06)  # a transport stream's clock starts at 1.4 s


def test_sound_that_a_cut_hides_does_not_come_back_in_matroska(write, tmp_path):
    whole = ffmpeg(tmp_path / "whole.mp4", f"{pattern(30, 2)} -f lavfi -i sine=d=2 -c:v libx264 -c:a aac")
    out, _ = write(ffmpeg(tmp_path / "cut.mp4", f"-ss 1.5 -i {whole} -c copy"), "out.mkv")
    assert decode(out)[0].time < 0.03 and lengths_s(out)[0] == pytest.approx(0.5, abs=0.06)


def test_the_first_audio_packets_of_a_piped_transport_stream_get_their_times(tmp_path):
    video = ffmpeg(tmp_path / "in.ts", f"{pattern(duration_s=1)} -f lavfi -i sine=d=1 -c:v libx264 -c:a aac")
    subprocess.run([*COMMAND, "-", "--out", tmp_path / "out.mp4"], input=video.read_bytes(), check=True)
    with av.open(str(tmp_path / "out.mp4")) as container:
        assert np.diff([frame.time for frame in container.decode(audio=0)]) == pytest.approx(1024 / 44100, abs=1e-4)


def test_audio_goes_on_where_two_recordings_were_joined(write, tmp_path):
    part = ffmpeg(tmp_path / "part.ts", f"{pattern()} {SINE} -c:v libx264 -c:a mp2")
    (tmp_path / "in.ts").write_bytes(2 * part.read_bytes())
    assert len(sound(write(tmp_path / "in.ts", "out.mkv")[0])[0]) == 2 * len(sound(part)[0])


@pytest.mark.parametrize(
    ("arguments", "options", "lost"),
    [
        (f"{SINE} -c:a aac", ("--capture-hz", 240), "audio (the clip is retimed)"),
        (f"{SINE} -c:a flac", (), "cannot hold (flac)"),
        ("-c:v ffv1 -pix_fmt yuva444p16le", (), "6 of the 16 bits of depth, transparency"),
        (f"{pattern()} -map 0 -map 1", (), "further video tracks"),
    ],
)
def test_what_is_lost_is_named(write, tmp_path, arguments, options, lost):
    out, printed = write(ffmpeg(tmp_path / "in.mkv", f"{pattern()} {arguments}"), "out.mov", *options)
    with av.open(str(out)) as container:
        assert lost in printed and len(container.streams) == 1


@pytest.mark.parametrize(
    ("stored", "kept"),
    [("yuv422p10le", "yuv422p10le"), ("yuv444p", "yuv444p"), ("yuv411p", "yuv422p"), ("bgr0", "yuv444p")],
)
def test_chroma_is_kept(write, tmp_path, stored, kept):
    video = ffmpeg(tmp_path / "in.mkv", f"{pattern(duration_s=0.1)} -c:v ffv1 -pix_fmt {stored}")
    out, printed = write(video, "out.mp4", "--qp", 5)
    old, new = decode(video)[0], decode(out)[0]
    assert new.format.name == kept and "Lost" not in printed
    assert np.median(np.abs(new.to_ndarray(format="rgb24") - old.to_ndarray(format="rgb24").astype(int))) <= 2


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_hdr_mastering_data_is_kept(write, tmp_path, codec):
    hdr = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,300"
    settings = {"x264": {"x265-params": f"log-level=none:{hdr}"}, "pix_fmt": "yuv420p10le"}
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(3, size=SMALL, count=6), "HEVC", **settings)
    side_data = decode(write(video, "out.mp4", "--codec", codec)[0])[0].side_data
    fractions = struct.unpack_from("20i", bytes(side_data["MASTERING_DISPLAY_METADATA"]))
    assert fractions[::2] == (34000, 16000, 13250, 34500, 7500, 3000, 15635, 16450, 50, 10_000_000)
    assert struct.unpack_from("2I", bytes(side_data["CONTENT_LIGHT_LEVEL"])) == (900, 300)


def test_a_file_has_b_frames_and_a_lower_quantiser_costs_more_bits(write, tmp_path):
    video = scenes.write_video(tmp_path / "in.mp4", scenes.pan(1, size=SMALL), rate_hz=30)
    usual, fine = write(video)[0], write(video, "fine.mp4", "--qp", 10)[0]
    assert av.video.frame.PictureType.B in {frame.pict_type for frame in decode(usual)}
    assert payload_bits(fine) > 1.5 * payload_bits(usual)


def test_a_matroska_file_that_states_its_held_frame_only_in_its_header_is_not_truncated(write, tmp_path):
    video = ffmpeg(tmp_path / "in.mkv", f"{pattern()} -c:v libx264 -write_crc32 0")
    data = video.read_bytes().replace(struct.pack(">d", 500), struct.pack(">d", 4000))
    video.write_bytes(data.replace(b"00:00:00.500", b"00:00:04.000"))
    assert lengths_s(write(video)[0]) == pytest.approx((4, 4), abs=0.002)
