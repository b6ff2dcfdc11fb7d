"""Skipping a video file in two passes: decide, then encode what was chosen."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import av
import cv2
import numpy as np
from av.sidedata.motionvectors import MotionVectors
from numpy.typing import NDArray

from critfps.model.rounding import is_due
from critfps.progress import Advance
from critfps.skipper.decisions import Decision, FrameSkipper
from critfps.skipper.patch import Image
from critfps.video.log import ClipLog
from critfps.video.reading import Clip, timed_frames
from critfps.video.writing import Encoder, counting_encoder, encodable, explaining_failures, file_encoder

_BLOCK_PX = 16


@dataclass(frozen=True)
class Bits:
    """Measured at equal encoder settings. `constant` is at the lowest constant rate that looks smooth."""

    skipped: int
    full: int
    constant: int


class ClipSkipper(FrameSkipper):
    """The live skipper, whose estimator also gets what only a file has: the pixels' shape and the stream's vectors.

    It measures the speed in greedy mode too, for the log and the summary.
    """

    def push_decoded(self, frame: av.VideoFrame, time_s: float, pixel_aspect: float) -> Decision:
        self._pixel_aspect, self._hints_px = pixel_aspect, _stream_vectors_px(frame, pixel_aspect)
        return self.push(frame.to_ndarray(format="gray"), time_s=time_s)

    def _estimated_px_s(self, grey: Image, now_s: float) -> float | None:
        if self._pixel_aspect != 1:  # speed is what the viewer sees, in square pixels
            grey = cv2.resize(grey, (max(1, round(grey.shape[1] * self._pixel_aspect)), grey.shape[0]))
        return self._estimator.update(grey, now_s, self._hints_px)


def decide(clip: Clip, skipper: ClipSkipper, advance: Advance) -> ClipLog:
    def decisions() -> Iterator[Decision]:
        for index, (time_s, frame) in enumerate(timed_frames(clip, with_vectors=True)):
            yield skipper.push_decoded(frame, time_s, float(clip.pixel_aspect))
            advance(index + 1, clip.frame_count)

    return ClipLog.collect(decisions())


def smooth_constant_hz(log: ClipLog) -> float:
    """The rounded rate of the fastest motion that was measured, or the full rate if none was."""
    return float(log.quantized_hz[log.known].max() if log.known.any() else log.quantized_hz.max())


def encode(
    clip: Clip, log: ClipLog, path: Path | None, tags: Mapping[str, str], advance: Advance, *, compare: bool
) -> Bits | None:
    """Write the sent frames to `path`, if given. With `compare`, also measure the alternatives."""
    choices = [log.sent]
    if compare:
        choices += [np.ones_like(log.sent), _at_constant_rate(log, clip.capture_hz)]
    # Equal choices of frames share one encoder.
    owners = [next(i for i, other in enumerate(choices) if (other == choice).all()) for choice in choices]
    encoders: dict[int, Encoder] = {}
    ticks = _ticks(np.append(log.time_s, log.time_s[-1] + 1 / clip.capture_hz), clip)
    with explaining_failures(clip), contextlib.ExitStack() as stack:
        for index, (_, source) in zip(range(len(log.time_s)), timed_frames(clip), strict=False):
            frame = encodable(source, clip.time_base, int(ticks[index]))
            if not encoders:
                encoders = {owner: counting_encoder(clip, frame) for owner in owners}
                if path is not None:
                    writing = file_encoder(path, clip, frame, end_tick=int(ticks[-1]), tags=tags)
                    encoders[0] = stack.enter_context(writing)
            for owner, encoder in encoders.items():
                if choices[owner][index]:
                    encoder.encode(frame)
            advance(index + 1, len(log.time_s))
        for encoder in encoders.values():
            encoder.encode(None)
    return Bits(*(encoders[owner].bits for owner in owners)) if compare else None


def _ticks(times_s: NDArray[np.float64], clip: Clip) -> NDArray[np.int64]:
    """Times in the clip's time base. Two that round to the same tick are kept a tick apart."""
    order = np.arange(len(times_s))
    ticks = np.rint(times_s / float(clip.time_base)).astype(np.int64)
    return np.asarray(np.maximum.accumulate(ticks - order) + order)


def _at_constant_rate(log: ClipLog, capture_hz: float) -> NDArray[np.bool]:
    rate_hz, chosen = smooth_constant_hz(log), np.zeros(len(log.time_s), bool)
    sent_s = last_s = -math.inf
    for index, time_s in enumerate(log.time_s):
        if is_due(elapsed_s=time_s - sent_s, step_s=time_s - last_s, rate_hz=rate_hz, capture_hz=capture_hz):
            chosen[index], sent_s = True, time_s
        last_s = time_s
    return chosen


def _stream_vectors_px(frame: av.VideoFrame, pixel_aspect: float) -> Image | None:
    """The encoder's vectors on a grid of blocks. They save bits, and need not be motion: only hints."""
    side_data = frame.side_data.get("MOTION_VECTORS")
    if not isinstance(side_data, MotionVectors):
        return None
    vectors = side_data.to_ndarray()
    grid = np.zeros((math.ceil(frame.height / _BLOCK_PX), math.ceil(frame.width / _BLOCK_PX)), np.complex64)
    rows = (vectors["dst_y"] // _BLOCK_PX).clip(0, grid.shape[0] - 1)
    columns = (vectors["dst_x"] // _BLOCK_PX).clip(0, grid.shape[1] - 1)
    grid[rows, columns] = (vectors["motion_x"] * pixel_aspect + 1j * vectors["motion_y"]) / vectors["motion_scale"]
    return grid
