"""Skipping a clip in one pass: each frame is read, decided on and written before the next."""

import contextlib
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import av

from critfps.common.progress import Advance
from critfps.model.rounding import is_due, whole_frames
from critfps.skipper.decisions import Decision, FrameSkipper
from critfps.video.clip import Clip, square_frame, stay_s, timed, timed_frames, unreeled
from critfps.video.encoding import ClipEncoder, EncoderSettings
from critfps.video.muxing import Writer

Listeners = list[Callable[[Decision], object]]


@dataclass(kw_only=True)
class SkipResult:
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


@dataclass
class _Pending:
    """A skipped frame whose change is due at `send_by_s`, which by the wall clock is `deadline_s`."""

    frame: av.VideoFrame
    decision: Decision
    send_by_s: float
    deadline_s: float
    has_left: bool = False


class Dispatcher:
    """Gives `send` the sent frames with their own times, and the listeners one final decision for each frame.

    Decisions rest on timestamps alone, so the same frames always get the same ones. If a live source is merely late,
    its last picture leaves all the same, and `extra_count` counts these frames.
    """

    def __init__(
        self,
        clip: Clip,
        skipper: FrameSkipper,
        send: Callable[[av.VideoFrame, float], object],
        listeners: Sequence[Callable[[Decision], object]],
        *,
        wall_clock_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._clip, self._skipper, self._send, self._listeners = clip, skipper, send, listeners
        self._wall_clock_s = wall_clock_s
        self._grace_s = 0.5 / clip.capture_hz  # a frame that is this late is the one that was due, with jitter
        self._pending: _Pending | None = None
        self._shows_extra = False  # the viewer sees a picture that the skipper does not know of
        self._count = self.extra_count = 0

    def take(self, frame: av.VideoFrame, time_s: float) -> None:
        arrival_s = self._wall_clock_s()
        self._settle(next_s=time_s)
        decision = self._push(frame, time_s)
        if decision.send_by_s is not None:
            deadline_s = arrival_s + decision.send_by_s + self._grace_s - time_s
            self._pending = _Pending(frame, decision, decision.send_by_s, deadline_s)
            return
        if decision.send or self._shows_extra:
            self._send(frame, time_s)
            self.extra_count, self._shows_extra = self.extra_count + (not decision.send), False
        self._report(decision)

    def send_if_due(self) -> float:
        """Call it while a live source is silent. It returns the seconds until it must be called again."""
        pending = self._pending
        if pending is None or pending.has_left:
            return math.inf
        if (wait_s := pending.deadline_s - self._wall_clock_s()) > 0:
            return wait_s
        pending.has_left = True
        self._send(pending.frame, pending.decision.time_s)
        return math.inf

    def finish(self) -> None:
        self._settle(next_s=math.inf)

    def _settle(self, *, next_s: float) -> None:
        pending, self._pending = self._pending, None
        if pending is None:
            return
        decision = pending.decision
        if next_s > pending.send_by_s + self._grace_s:
            decision = dataclasses.replace(decision, kind=self._push(pending.frame, pending.send_by_s).kind)
        if decision.send:
            self._shows_extra = False
            if not pending.has_left:
                self._send(pending.frame, decision.time_s)
        elif pending.has_left:
            self.extra_count, self._shows_extra = self.extra_count + 1, True
        self._report(decision)

    def _push(self, frame: av.VideoFrame, time_s: float) -> Decision:
        return self._skipper.push(square_frame(self._clip, frame), time_s=time_s)

    def _report(self, decision: Decision) -> None:
        """The skipper also counts a frame that is pushed again, so its numbers are not the input's."""
        if decision.frame != self._count:
            decision = dataclasses.replace(decision, frame=self._count)
        self._count += 1
        for listener in self._listeners:
            listener(decision)


def skip_clip(
    clip: Clip,
    skipper: FrameSkipper,
    settings: EncoderSettings,
    out: Path | None,
    listeners: Listeners,
    *,
    counts_bits: bool,
) -> SkipResult:
    """Without `out`, the sent frames are encoded only if `counts_bits` asks for their size."""
    with contextlib.ExitStack() as stack:
        reel = stack.enter_context(unreeled(clip))
        frames = timed(clip, reel)
        start_s, first = start = next(frames)
        writer = counter = full = None
        if out is not None:
            writer = Writer(out, clip, reel, settings, start, stack)
        elif counts_bits:
            counter = ClipEncoder(clip, settings, first)
        if counts_bits and clip.pipe:  # a file is compared afterwards, when it is known what is needed
            full = ClipEncoder(clip, settings, first)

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
        outcome = SkipResult(
            duration_s=end_s - start_s, bits=bits, full_bits=full_bits, extra_count=dispatcher.extra_count
        )
        if writer:
            writer.finish(frame, end_s)
            outcome.bits, outcome.losses = writer.encoder.bits, writer.losses
            outcome.has_audio, outcome.is_unheard = bool(writer.audio.tracks), writer.is_unheard
        return outcome


def add_baseline_bits(
    clip: Clip, settings: EncoderSettings, outcome: SkipResult, *, smooth_hz: float, has_skipped: bool, advance: Advance
) -> None:
    """Read a file again, and add its size at the full rate and at the constant rate `smooth_hz` to the outcome."""
    rates_hz = [clip.capture_hz] if has_skipped else []
    if whole_frames(clip.capture_hz, smooth_hz) > 1:
        rates_hz.append(smooth_hz)
    bits = _bits_at(clip, settings, rates_hz, advance) if rates_hz else {}
    outcome.full_bits = bits.get(clip.capture_hz, outcome.bits)
    outcome.constant_bits = bits.get(smooth_hz, outcome.full_bits)


def _bits_at(clip: Clip, settings: EncoderSettings, rates_hz: Sequence[float], advance: Advance) -> dict[float, int]:
    encoders: dict[float, ClipEncoder] = {}
    sent_s, last_s = dict.fromkeys(rates_hz, -math.inf), -math.inf
    for count, (time_s, frame) in enumerate(timed_frames(clip), 1):
        encoders = encoders or {rate_hz: ClipEncoder(clip, settings, frame) for rate_hz in rates_hz}
        for rate_hz, encoder in encoders.items():
            elapsed_s, step_s = time_s - sent_s[rate_hz], time_s - last_s
            if is_due(elapsed_s=elapsed_s, step_s=step_s, rate_hz=rate_hz, capture_hz=clip.capture_hz):
                encoder.encode(frame, time_s)
                sent_s[rate_hz] = time_s
        last_s = time_s
        advance(count, clip.frame_count)
    return {rate_hz: _total_bits(encoder) for rate_hz, encoder in encoders.items()}


def _total_bits(encoder: ClipEncoder) -> int:
    encoder.flush()
    return encoder.bits
