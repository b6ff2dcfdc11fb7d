"""Making inputs with the FFmpeg program, and reading what `skip` wrote."""

import csv
import statistics
import subprocess

import av
import imageio_ffmpeg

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
