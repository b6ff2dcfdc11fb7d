"""Skipping a clip in one pass: each frame is read, decided on and written before the next."""

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import av

from critfps.common.progress import Advance
from critfps.model.rounding import is_due, whole_frames
from critfps.skipper.decisions import Decision, FrameSkipper
from critfps.video.output.dispatch import Dispatcher
from critfps.video.output.encoding import Encoder, Settings
from critfps.video.output.writing import Writer
from critfps.video.reading import Clip, stay_s, timed, timed_frames, unreeled

Listeners = list[Callable[[Decision], object]]


@dataclass(kw_only=True)
class Outcome:
    """Bits are None where they were not measured. `constant_bits` is at the lowest constant rate that looks smooth."""

    duration_s: float
    bits: int | None = None
    full_bits: int | None = None
    constant_bits: int | None = None
    extra_count: int = 0
    """Frames that were sent beside those decided on, because a live source was late."""
    has_audio: bool = False
    losses: Sequence[str] = ()
    is_unheard: bool = False
    """The program that read standard output stopped before the end."""


def skip_clip(
    clip: Clip, skipper: FrameSkipper, settings: Settings, out: Path | None, listeners: Listeners, *, counts_bits: bool
) -> Outcome:
    """Without `out`, the sent frames are encoded only if `counts_bits` asks for their size."""
    with contextlib.ExitStack() as stack:
        reel = stack.enter_context(unreeled(clip))
        frames = timed(clip, reel)
        start_s, first = start = next(frames)
        writer = counter = full = None
        if out is not None:
            writer = Writer(out, clip, reel, settings, start, stack)
        elif counts_bits:
            counter = Encoder(clip, settings, first)
        if counts_bits and clip.pipe:  # a file is compared afterwards, when it is known what is needed
            full = Encoder(clip, settings, first)

        def send(frame: av.VideoFrame, time_s: float) -> None:
            if writer:
                writer.write(frame, time_s)
            elif counter:
                counter.encode(frame, time_s)

        def pass_audio_on() -> None:
            if writer:
                writer.copy_audio()
            reel.audio.clear()

        def on_idle() -> float:
            pass_audio_on()
            return dispatcher.send_if_due()

        dispatcher = Dispatcher(clip, skipper, send, listeners)
        if reel.reader and settings.is_live:
            reel.reader.on_idle = on_idle
        for time_s, frame in itertools.chain([start], frames):
            end_s = time_s + stay_s(clip, frame)
            pass_audio_on()
            dispatcher.take(frame, time_s)
            if full:
                full.encode(frame, time_s)
            if writer and writer.is_unheard:
                break
        dispatcher.finish()
        bits, full_bits = (_total_bits(encoder) if encoder else None for encoder in (counter, full))
        outcome = Outcome(
            duration_s=end_s - start_s, bits=bits, full_bits=full_bits, extra_count=dispatcher.extra_count
        )
        if writer:
            writer.finish(frame, end_s)
            outcome.bits, outcome.losses = writer.encoder.bits, writer.losses
            outcome.has_audio, outcome.is_unheard = bool(writer.audio.tracks), writer.is_unheard
        return outcome


def add_baseline_bits(
    clip: Clip, settings: Settings, outcome: Outcome, *, smooth_hz: float, has_skipped: bool, advance: Advance
) -> None:
    """Read a file again, and add its size at the full rate and at the constant rate `smooth_hz` to the outcome."""
    rates_hz = [clip.capture_hz] if has_skipped else []
    if whole_frames(clip.capture_hz, smooth_hz) > 1:
        rates_hz.append(smooth_hz)
    bits = _bits_at(clip, settings, rates_hz, advance) if rates_hz else {}
    outcome.full_bits = bits.get(clip.capture_hz, outcome.bits)
    outcome.constant_bits = bits.get(smooth_hz, outcome.full_bits)


def _bits_at(clip: Clip, settings: Settings, rates_hz: Sequence[float], advance: Advance) -> dict[float, int]:
    encoders: dict[float, Encoder] = {}
    sent_s, last_s = dict.fromkeys(rates_hz, -math.inf), -math.inf
    for count, (time_s, frame) in enumerate(timed_frames(clip), 1):
        encoders = encoders or {rate_hz: Encoder(clip, settings, frame) for rate_hz in rates_hz}
        for rate_hz, encoder in encoders.items():
            elapsed_s, step_s = time_s - sent_s[rate_hz], time_s - last_s
            if is_due(elapsed_s=elapsed_s, step_s=step_s, rate_hz=rate_hz, capture_hz=clip.capture_hz):
                encoder.encode(frame, time_s)
                sent_s[rate_hz] = time_s
        last_s = time_s
        advance(count, clip.frame_count)
    return {rate_hz: _total_bits(encoder) for rate_hz, encoder in encoders.items()}


def _total_bits(encoder: Encoder) -> int:
    encoder.flush()
    return encoder.bits
