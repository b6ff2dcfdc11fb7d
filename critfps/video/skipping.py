"""Skip a clip in one pass: each frame is decoded, decided on and encoded before the next."""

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
from critfps.video.clip import (
    Clip,
    last_frame_duration_s,
    open_decoder,
    timed_frames,
    to_square_pixels,
    with_capture_times,
)
from critfps.video.decoding import ClipDecoder
from critfps.video.encoding import ClipEncoder, EncoderSettings
from critfps.video.muxing import VideoWriter

DecisionListeners = list[Callable[[Decision], object]]


@dataclass(kw_only=True)
class SkipResult:
    """Sizes are None where they were not measured."""

    duration_s: float
    bits: int | None = None
    full_rate_bits: int | None = None
    constant_rate_bits: int | None = None
    """At the lowest constant rate that looks smooth."""
    extra_frame_count: int = 0
    """Skipped frames that were sent all the same, because a live source was late."""
    has_audio: bool = False
    lost_properties: Sequence[str] = ()
    is_output_closed: bool = False
    """The program that read standard output closed it before the end."""


@dataclass
class _PendingFrame:
    """A skipped frame that must be sent if no other arrives by `send_by_s`. By the wall clock that is `deadline_s`."""

    frame: av.VideoFrame
    decision: Decision
    send_by_s: float
    deadline_s: float
    is_sent: bool = False


class FrameDispatcher:
    """Pushes frames to the skipper, passes the sent ones to `send`, and reports one final decision for each frame.

    A skipped frame that holds a change is kept pending, and is sent after all if the source pauses. Decisions rest on
    timestamps alone, so they are reproducible. If a live source is only late by the wall clock, the pending frame is
    still sent, but stays a skipped frame in the log. `extra_frame_count` counts those.
    """

    def __init__(
        self,
        clip: Clip,
        skipper: FrameSkipper,
        send: Callable[[av.VideoFrame, float], object],
        listeners: Sequence[Callable[[Decision], object]],
        *,
        wall_clock_s: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._clip, self._skipper, self._send, self._listeners = clip, skipper, send, listeners
        self._wall_clock_s = wall_clock_s
        self._jitter_s = 0.5 / clip.capture_hz  # a frame that is this late still counts as on time
        self._pending: _PendingFrame | None = None
        self._is_extra_on_screen = False  # the skipper does not know of it, so the next frame must replace it
        self._frame_index = self.extra_frame_count = 0

    def dispatch(self, frame: av.VideoFrame, time_s: float) -> None:
        arrival_s = self._wall_clock_s()
        self._resolve_pending(next_s=time_s)
        decision = self._push(frame, time_s)
        if decision.send_by_s is not None:
            deadline_s = arrival_s + decision.send_by_s + self._jitter_s - time_s
            self._pending = _PendingFrame(frame, decision, decision.send_by_s, deadline_s)
            return
        if decision.send or self._is_extra_on_screen:
            self._send(frame, time_s)
            self.extra_frame_count, self._is_extra_on_screen = self.extra_frame_count + (not decision.send), False
        self._notify(decision)

    def send_if_due(self) -> float:
        """Call it while a live source is stalled. It returns the seconds until it must be called again."""
        pending = self._pending
        if pending is None or pending.is_sent:
            return math.inf
        if (wait_s := pending.deadline_s - self._wall_clock_s()) > 0:
            return wait_s
        pending.is_sent = True
        self._send(pending.frame, pending.decision.time_s)
        return math.inf

    def finish(self) -> None:
        self._resolve_pending(next_s=math.inf)

    def _resolve_pending(self, *, next_s: float) -> None:
        """Make the pending frame's decision final, now that the next frame's time is known."""
        pending, self._pending = self._pending, None
        if pending is None:
            return
        decision = pending.decision
        if next_s > pending.send_by_s + self._jitter_s:
            decision = dataclasses.replace(decision, kind=self._push(pending.frame, pending.send_by_s).kind)
        if decision.send:
            self._is_extra_on_screen = False
            if not pending.is_sent:
                self._send(pending.frame, decision.time_s)
        elif pending.is_sent:
            self.extra_frame_count, self._is_extra_on_screen = self.extra_frame_count + 1, True
        self._notify(decision)

    def _push(self, frame: av.VideoFrame, time_s: float) -> Decision:
        return self._skipper.push(to_square_pixels(self._clip, frame), time_s=time_s)

    def _notify(self, decision: Decision) -> None:
        """The skipper counts a pending frame twice if it is pushed again, so the decision is renumbered."""
        if decision.frame != self._frame_index:
            decision = dataclasses.replace(decision, frame=self._frame_index)
        self._frame_index += 1
        for listener in self._listeners:
            listener(decision)


class _FrameSink:
    """Where the sent frames go: into the output video, into an encoder that only counts their bits, or nowhere."""

    def __init__(self, decoder: ClipDecoder, writer: VideoWriter | None, bit_counter: ClipEncoder | None) -> None:
        self._decoder, self._writer, self._bit_counter = decoder, writer, bit_counter

    @property
    def is_closed(self) -> bool:
        return self._writer is not None and self._writer.is_output_closed

    def send(self, frame: av.VideoFrame, time_s: float) -> None:
        if self._writer:
            self._writer.write(frame, time_s)
        elif self._bit_counter:
            self._bit_counter.encode(frame, time_s)

    def forward_audio(self) -> None:
        if self._writer:
            self._writer.copy_audio()
        self._decoder.audio_packets.clear()

    def finish(self, last: av.VideoFrame, *, start_s: float, end_s: float) -> SkipResult:
        """Flush the encoder, and return what was encoded. `last` is the source's last frame."""
        result = SkipResult(duration_s=end_s - start_s)
        if writer := self._writer:
            writer.finish(last, end_s)
            result.bits, result.lost_properties = writer.encoder.bits, writer.lost_properties
            result.has_audio, result.is_output_closed = bool(writer.audio.tracks), writer.is_output_closed
        elif self._bit_counter:
            result.bits = _total_bits(self._bit_counter)
        return result


def skip_clip(
    clip: Clip,
    skipper: FrameSkipper,
    settings: EncoderSettings,
    out: Path | None,
    listeners: DecisionListeners,
    *,
    measures_bits: bool,
) -> SkipResult:
    """Without `out`, the sent frames are encoded only if `measures_bits` asks for their size."""
    with contextlib.ExitStack() as stack:
        decoder = stack.enter_context(open_decoder(clip))
        frames = with_capture_times(clip, decoder)
        start_s, first = start = next(frames)
        writer = VideoWriter(out, clip, decoder, settings, start, stack) if out is not None else None
        sink = _FrameSink(decoder, writer, ClipEncoder(clip, settings, first) if measures_bits and not writer else None)
        # A file gets a second pass for this, in add_baseline_bits. A pipe cannot be read again.
        full_rate_counter = ClipEncoder(clip, settings, first) if measures_bits and clip.pipe else None
        dispatcher = FrameDispatcher(clip, skipper, sink.send, listeners)

        def on_idle() -> float:
            sink.forward_audio()
            return dispatcher.send_if_due()

        if decoder.pipe_reader and settings.is_live:
            decoder.pipe_reader.on_idle = on_idle
        for time_s, frame in itertools.chain([start], frames):
            end_s = time_s + last_frame_duration_s(clip, frame)  # before the encoder resets the frame's duration
            sink.forward_audio()
            dispatcher.dispatch(frame, time_s)
            if full_rate_counter:
                full_rate_counter.encode(frame, time_s)
            if sink.is_closed:
                break
        dispatcher.finish()
        result = sink.finish(frame, start_s=start_s, end_s=end_s)
        result.extra_frame_count = dispatcher.extra_frame_count
        if full_rate_counter:
            result.full_rate_bits = _total_bits(full_rate_counter)
        return result


def add_baseline_bits(
    clip: Clip, settings: EncoderSettings, result: SkipResult, *, smooth_hz: float, has_skipped: bool, advance: Advance
) -> None:
    """Read a file again, and add its size at the full rate and at the constant rate `smooth_hz` to `result`."""
    rates_hz = [clip.capture_hz] if has_skipped else []
    if whole_frames(clip.capture_hz, smooth_hz) > 1:
        rates_hz.append(smooth_hz)
    bits = _bits_at_constant_rates(clip, settings, rates_hz, advance) if rates_hz else {}
    result.full_rate_bits = bits.get(clip.capture_hz, result.bits)
    result.constant_rate_bits = bits.get(smooth_hz, result.full_rate_bits)


def _bits_at_constant_rates(
    clip: Clip, settings: EncoderSettings, rates_hz: Sequence[float], advance: Advance
) -> dict[float, int]:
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
