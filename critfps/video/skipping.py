"""Skipping a video file in two passes: decide, then encode what was chosen."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from critfps.model.rounding import is_due
from critfps.progress import Advance
from critfps.skipper.decisions import Decision, FrameSkipper, auto_rule
from critfps.video.log import ClipLog
from critfps.video.reading import Clip, grey_picture, timed_frames
from critfps.video.writing import Encoder, counting_encoder, encodable, explaining_failures, file_encoder


@dataclass(frozen=True)
class Bits:
    """Measured at equal encoder settings. `constant` is at the lowest constant rate that looks smooth."""

    skipped: int
    full: int
    constant: int


ClipSkipper = FrameSkipper


def decide(clip: Clip, skipper: ClipSkipper, advance: Advance) -> ClipLog:
    auto_rule(skipper)  # so that greedy mode measures speeds too

    def decisions() -> Iterator[Decision]:
        for index, (time_s, frame) in enumerate(timed_frames(clip)):
            yield skipper.push(grey_picture(clip, frame), time_s=time_s)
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
