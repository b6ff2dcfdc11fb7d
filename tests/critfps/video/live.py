"""Running `skip` between two real pipes, and feeding it frame by frame."""

import contextlib
import io
import queue
import subprocess
import sys
import threading
from fractions import Fraction

import av
import numpy as np

from critfps.video.muxing import LIVE_OPTIONS, LiveMuxer

COMMAND = [sys.executable, "-c", "from critfps_cli.main import main; main()", "skip", "--pixels-per-degree", "30"]
TIMEOUT_S = 60
RATE_HZ = 100


class LiveSource:
    """Makes a stream at 100 Hz. `take` gives the bytes so far, of which every frame is whole."""

    def __init__(self, file_format="nut", codec="rawvideo", *, audio=None, size=(192, 108)):
        self._bytes, self._count = [], 0
        options = LIVE_OPTIONS if file_format == "matroska" else {"flush_packets": "1"}
        self._container = av.open(self, "w", file_format, container_options=options)
        options = {"tune": "zerolatency"} if codec == "libx264" else {}
        self._video = self._container.add_stream(codec, RATE_HZ, options, width=size[0], height=size[1])
        self._audio = audio and self._container.add_stream(audio, 48_000, layout="mono")
        # This sender must not hold pictures back either.
        self._mux = LiveMuxer(self._container).mux if file_format == "matroska" else self._container.mux

    def write(self, data):
        if b"critfps nudge" not in data:
            self._bytes.append(data)

    def add(self, frames, *, after=0, has_sound=False):
        """`after` is the number of periods of silence before the frames."""
        self._count += after
        for grey in frames:
            frame = av.VideoFrame.from_ndarray(grey, format="gray").reformat(format="yuv420p", dst_color_range="MPEG")
            frame.pts, frame.time_base = self._count, Fraction(1, RATE_HZ)
            self._count += 1
            if has_sound:
                self._add_sound(is_loud=grey.mean() > 200)
            for packet in self._video.encode(frame):
                self._mux(packet)
        return self

    def _add_sound(self, *, is_loud):
        samples = np.full((1, 48_000 // RATE_HZ), 9999 * is_loud, np.int16)
        frame = av.AudioFrame.from_ndarray(samples, format="s16", layout="mono")
        frame.sample_rate, frame.pts = 48_000, (self._count - 1) * samples.size
        for packet in self._audio.encode(frame):
            self._mux(packet)

    def take(self):
        data, self._bytes = b"".join(self._bytes), []
        return data


class LiveRun:
    def __init__(self, process):
        self.process, self.received, self._chunks = process, b"", queue.Queue()
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        while chunk := self.process.stdout.read1():
            self._chunks.put(chunk)
        self._chunks.put(b"")

    def feed(self, data):
        self.process.stdin.write(data)
        self.process.stdin.flush()

    def times_s(self):
        try:
            with av.open(io.BytesIO(self.received)) as container:
                return [frame.time for frame in container.decode(video=0)]
        except av.FFmpegError:
            return []

    def await_picture(self, time_s):
        """The time counts from the first picture."""
        while not (times_s := self.times_s()) or time_s not in np.round(np.subtract(times_s, times_s[0]), 3):
            self.received += (chunk := self._chunks.get(timeout=TIMEOUT_S))
            assert chunk, self.process.stderr.read()

    def await_end(self):
        """Return what the run printed, if it ended well."""
        status, printed = self.process.wait(TIMEOUT_S), self.process.stderr.read().decode()
        assert (status, "Traceback" in printed) == (0, False), printed
        self._reader.join()
        while not self._chunks.empty():
            self.received += self._chunks.get()
        return printed


@contextlib.contextmanager
def running(*options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "-", "--mode", "auto", *map(str, options)], **pipes) as process:
        try:
            yield LiveRun(process)
        finally:
            process.kill()
