"""Making inputs with the FFmpeg program, and reading what `skip` wrote."""

import csv
import statistics
import subprocess
from fractions import Fraction

import av
import imageio_ffmpeg
import numpy as np

SMALL = (192, 108)


def ffmpeg(path, arguments, source=None):
    given = ["-i", source] if source else []
    subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", *given, *arguments.split(), path], check=True)
    return path


def pattern(rate_hz=120, duration_s=0.5):
    return f"-f lavfi -i testsrc2=s=96x64:r={rate_hz}:d={duration_s}"


def read_log(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def median_speed(path):
    return statistics.median(float(row["speed_deg_s"] or "inf") for row in read_log(path)[16:])


def decode(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def payload_bits(path):
    with av.open(str(path)) as container:
        return 8 * sum(packet.size for packet in container.demux(video=0))


def lengths_s(path):
    """The file's length, and its video track's where that is stated."""
    with av.open(str(path)) as container:
        video, whole_s = container.streams.video[0], container.duration / av.time_base
        return whole_s, float(video.duration * video.time_base) if video.duration else whole_s


def sound(path):
    """The decoded samples, and the time of the first."""
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
        return b"".join(frame.to_ndarray().tobytes() for frame in frames), frames[0].time


def restamped(path, stamps_ms, *, lit=None, audio_ms=(), rate_hz=50):
    """Write grey frames with any stamps, of which frame `lit` is white. Audio packet `lit` is the only loud one.

    Each audio packet lasts 20 ms, and is stored beside the frame with its number.
    """
    with av.open(str(path), "w", format="matroska", options={"avoid_negative_ts": "disabled"}) as container:
        video = container.add_stream("libx264", rate=rate_hz, options={"tune": "zerolatency"}, width=64, height=48)
        audio = container.add_stream("pcm_s16le", rate=8000, layout="mono") if audio_ms else None
        for index, stamp_ms in enumerate(stamps_ms):
            frame = av.VideoFrame.from_ndarray(np.full((48, 64), 255 if index == lit else 60, np.uint8), format="gray")
            frame.pts = index
            packets = [(video.encode(frame.reformat(format="yuv420p"))[0], video, stamp_ms, round(1000 / rate_hz))]
            if index < len(audio_ms):
                packets.append((av.Packet(bytes([99 if index == lit else 0]) * 320), audio, audio_ms[index], 20))
            for packet, stream, pts, duration in packets:
                packet.stream, packet.time_base, packet.duration = stream, Fraction(1, 1000), duration
                packet.pts, packet.dts = pts, index - 10**6  # the muxer wants rising times, but stores only pts
                container.mux(packet)
    return path


def flash_and_beep_s(path):
    with av.open(str(path)) as container:
        beep_s = next(frame.time for frame in container.decode(audio=0) if frame.to_ndarray().any())
    return next(frame.time for frame in decode(path) if frame.to_ndarray(format="gray").mean() > 200), beep_s
