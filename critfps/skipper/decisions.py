"""Decide which frames to send, one frame at a time and without looking ahead."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from critfps.common.errors import InputError
from critfps.model.checks import finite, non_negative, positive
from critfps.model.plane import Model, ModelWarning, plane_hz, viewed_at, warn_of_other_reference
from critfps.model.rounding import display_base_hz, quantized_rate_hz
from critfps.skipper.auto import AutoRule, Motion, Verdict
from critfps.skipper.auto import Kind as Kind
from critfps.skipper.change.frames import Frame, FrameReader, Image
from critfps.skipper.clock import Stamps
from critfps.skipper.motion.camera import CameraMotion
from critfps.skipper.motion.speed import Sight, SpeedEstimator
from critfps.skipper.motion.vectors import VectorFilter, checked_vectors
from critfps.skipper.thesis import ThesisRule

if TYPE_CHECKING:
    import av

Mode = Literal["greedy", "perceptual", "merged", "auto"]

_LOWEST_RATE_HZ = 1.0  # so that no offset stops the frames altogether
_LIMIT_CAPTURE_HZ = 1_000_000  # times are compared to a microsecond


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What to do with one frame, and why. Speed and critical rate are None while the motion is unknown."""

    frame: int
    time_s: float
    speed_deg_s: float | None
    critical_hz: float | None
    quantized_hz: float
    kind: Kind
    send_by_s: float | None = None
    """In auto mode, the time at which the change in a skipped frame is due. If no newer frame has come by then, push
    the same frame again with this `time_s`."""

    @property
    def send(self) -> bool:
        return self.kind != "skip"


class FrameSkipper:
    """Push every frame of one stream, and send those whose decision says so.

    "greedy" sends a frame that differs from the last one sent, and otherwise one every `max_gap_ms`.
    "perceptual" sends at the model's critical rate, rounded up to capture_hz / n. "merged" does both.
    "auto" sends a change after stillness at once, lasting motion at the critical rate, and otherwise one frame
    every `max_gap_ms`. `assumed_speed_deg_s` stands in for the speed while the motion is unknown.
    `coverage` and `offset_hz` shift the critical rate, and so do `luminance_cd_m2` and `contrast` if the model
    has such terms. `display_hz` is a fixed display's refresh rate.
    `key_threshold` is 255 times the share of pixels that must change for a key frame, and no key frame
    follows a sent frame within `min_gap_ms`.
    """

    def __init__(
        self,
        model: Model,
        *,
        capture_hz: float,
        exposure_ms: float,
        pixels_per_degree: float,
        mode: Mode = "merged",
        offset_hz: float = 0,
        coverage: float | None = None,
        display_hz: float | None = None,
        key_threshold: float = 1.4,
        min_gap_ms: float = 0,
        max_gap_ms: float = 420,
        assumed_speed_deg_s: float | None = None,
        luminance_cd_m2: float | None = None,
        contrast: float | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError("model must be a critfps.Model. Get one from critfps.load_model().")
        if mode not in get_args(Mode):
            raise InputError(f"mode must be one of {', '.join(get_args(Mode))}, not {mode!r}.")
        self._capture_hz = positive("capture_hz", capture_hz)
        if self._capture_hz > _LIMIT_CAPTURE_HZ:
            raise InputError(f"capture_hz must be at most {_LIMIT_CAPTURE_HZ}, not {capture_hz:g}.")
        self._model, self._mode, self._coverage = viewed_at(model, luminance_cd_m2, contrast), mode, coverage
        self._exposure_ms = non_negative("exposure_ms", exposure_ms)
        self._pixels_per_degree = positive("pixels_per_degree", pixels_per_degree)
        self._offset_hz = finite("offset_hz", offset_hz)
        self._base_hz = self._capture_hz
        if display_hz is not None:
            self._base_hz = display_base_hz(self._capture_hz, positive("display_hz", display_hz))
        if mode != "greedy":  # which does not use the model's rates
            warn_of_other_reference(model, self._base_hz)
        key_threshold = non_negative("key_threshold", key_threshold)
        self._min_gap_s = non_negative("min_gap_ms", min_gap_ms) / 1000
        self._max_gap_s = positive("max_gap_ms", max_gap_ms) / 1000
        self._estimator, self._vector_filter = SpeedEstimator(self._capture_hz), VectorFilter()
        self._last: Decision | None = None
        self._has_warned_of_rate = self._is_forced = self._borrows_estimates = False
        self._reader, self._stamps = FrameReader(), Stamps(self._capture_hz)
        self._frame_shape: tuple[int, ...] | None = None
        self._auto: AutoRule | None = None
        self._thesis: ThesisRule | None = None
        if mode == "auto":
            auto_rule(self)
        else:
            self._thesis = ThesisRule(
                capture_hz=self._capture_hz,
                key_threshold=None if mode == "perceptual" else key_threshold,
                min_gap_s=self._min_gap_s,
                max_gap_s=self._max_gap_s if mode == "greedy" else None,
            )
        self._unknown_hz = self._base_hz
        if assumed_speed_deg_s is not None:
            self._unknown_hz = self._critical_hz(non_negative("assumed_speed_deg_s", assumed_speed_deg_s))
        # An exposure or coverage that the model cannot serve must fail now, not in mid-stream.
        if self._critical_hz(model.measured_range.speed_deg_s[0]) <= _LOWEST_RATE_HZ:
            raise InputError(f"offset_hz ({offset_hz:g}) leaves a critical rate of 1 Hz or less. Raise it.")

    def force(self) -> None:
        """Send the next frame as a key frame, as after a loss or when a viewer joins."""
        self._is_forced = True

    def push(
        self,
        frame: "Image | av.VideoFrame",
        *,
        time_s: float | None = None,
        speed_deg_s: float | None = None,
        motion_vectors_px: ArrayLike | None = None,
    ) -> Decision:
        """Decide on the next frame: uint8, grey or BGR, or an av.VideoFrame. Its buffer may be reused afterwards.

        Give `time_s` with every frame or with none. To replace the built-in motion estimate, give either
        `speed_deg_s` (math.inf where you do not know it) or `motion_vectors_px`, of shape (rows, columns, 2)
        and in pixels a frame. A refused frame leaves the skipper as it was.
        """
        checked = self._checked_frame(frame)
        given_deg_s, vectors_px = _checked_motion(speed_deg_s, motion_vectors_px)
        is_forced, send_by_s = self._is_forced, self._last.send_by_s if self._last else None
        stamp_s, now_s = self._stamps.take(time_s, send_by_s, is_forced=is_forced)
        if is_forced:  # another thread may have just set it
            self._is_forced = False
        verdict, motion = self._decide(checked, now_s, self._given_deg_s(given_deg_s, vectors_px), is_forced)
        self._frame_shape = checked.shape
        self._last = Decision(
            frame=0 if self._last is None else self._last.frame + 1,
            time_s=stamp_s,
            speed_deg_s=motion.speed_deg_s,
            critical_hz=motion.critical_hz,
            quantized_hz=verdict.rate_hz,
            kind=verdict.kind,
            send_by_s=verdict.send_by_s,
        )
        if (motion.critical_hz or 0) > self._base_hz and not self._has_warned_of_rate:
            self._has_warned_of_rate = True
            self._warn_of_rate(motion.critical_hz or 0)
        return self._last

    def _decide(self, frame: Frame, now_s: float, given_deg_s: float | None, is_forced: bool) -> tuple[Verdict, Motion]:
        if self._thesis:
            self._thesis.look(frame, now_s)
        sight = Sight()
        if given_deg_s is not None:
            if self._auto:
                sight = self._estimator.watch(frame, now_s, given_deg_s * self._pixels_per_degree)
            self._estimator.forget_speed()
        elif self._auto or self._mode != "greedy":
            sight = self._estimate(frame, now_s, is_forced)
        motion = self._motion(given_deg_s)
        if self._auto:
            verdict = self._auto.decide(sight, motion, now_s, is_forced=is_forced)
        if self._thesis:
            verdict = Verdict(self._thesis.decide(frame, motion.rounded_hz, is_forced=is_forced), motion.rounded_hz)
        self._estimator.schedule.note_decision(is_sent=verdict.kind != "skip", is_urgent=is_forced or sight.is_event)
        return verdict, motion

    def _estimate(self, frame: Frame, now_s: float, is_forced: bool) -> Sight:
        """Decide first, and measure afterwards: a frame that is sent in any case gets as little work as can be."""
        estimator = self._estimator

        def is_sent(sight: Sight) -> bool:
            motion = self._motion(None)
            if self._thesis:
                return is_forced or self._thesis.kind(motion.rounded_hz) != "skip"
            return is_forced or auto_rule(self).would_send(sight, motion, now_s)

        if self._last and not self._last.send and is_sent(Sight()) and estimator.pass_over(frame, now_s):
            return Sight()
        sight = estimator.watch(frame, now_s)
        is_urgent = is_forced or sight.is_event
        if estimator.can_measure and estimator.schedule.is_due(is_sent_anyway=is_sent(sight), is_urgent=is_urgent):
            estimator.measure()
        return sight

    def _given_deg_s(self, given_deg_s: float | None, vectors_px: Image | None) -> float | None:
        if vectors_px is None:
            self._vector_filter.clear()
            return given_deg_s
        # Vectors miss plain and small objects, so only the pixels can show that nothing moves.
        return self._vector_filter.fastest_px(vectors_px) * self._capture_hz / self._pixels_per_degree or None

    def _motion(self, given_deg_s: float | None) -> Motion:
        if given_deg_s is not None:
            speed_deg_s = None if given_deg_s == math.inf else given_deg_s
        else:
            speed_px_s = self._estimator.speed_px_s
            speed_deg_s = None if speed_px_s is None else speed_px_s / self._pixels_per_degree
        if self._last is not None and speed_deg_s == self._last.speed_deg_s:
            critical_hz = self._last.critical_hz
        else:
            critical_hz = None if speed_deg_s is None else self._critical_hz(speed_deg_s)
        rounded_hz = quantized_rate_hz(critical_hz or self._unknown_hz, capture_hz=self._base_hz)
        is_given = given_deg_s is not None and not self._borrows_estimates
        return Motion(speed_deg_s, critical_hz, rounded_hz, is_given)

    def _critical_hz(self, speed_deg_s: float) -> float:
        """The one place that asks the model."""
        slowest_deg_s = self._model.measured_range.speed_deg_s[0]
        if self._model.speed_hz_per_deg_s < 0:  # a noisy fit must not make fast motion get fewer frames
            speed_deg_s = min(speed_deg_s, slowest_deg_s)
        elif plane_hz(self._model, 0, self._exposure_ms) <= 0:  # nor a steep one fail when motion stops
            speed_deg_s = max(speed_deg_s, slowest_deg_s)
        rate_hz = self._offset_hz + self._model.critical_rate_hz(
            speed_deg_s=speed_deg_s, exposure_ms=self._exposure_ms, coverage=self._coverage
        )
        return max(rate_hz, _LOWEST_RATE_HZ)

    def _warn_of_rate(self, critical_hz: float) -> None:
        limit = "capture" if self._base_hz == self._capture_hz else "display"
        remedy = "" if self._mode == "greedy" else f" Frames are sent at the full {limit} rate while it is."
        warning = ModelWarning(
            f"The critical rate ({critical_hz:.1f} Hz) is above the {limit} rate ({self._base_hz:g} Hz), "
            f"so motion may look jerky.{remedy}"
        )
        warning.kind = "rate out of reach"
        warnings.warn(warning, stacklevel=3)

    def _checked_frame(self, pushed: object) -> Frame:
        frame = self._reader.read(pushed)
        if self._frame_shape is not None and frame.shape != self._frame_shape:
            raise InputError(
                f"The frame size changed from {self._frame_shape[1]} x {self._frame_shape[0]} to "
                f"{frame.shape[1]} x {frame.shape[0]}. Make a new FrameSkipper for the new size."
            )
        return frame


def auto_rule(skipper: FrameSkipper) -> AutoRule:
    """The skipper's rule for auto mode. In another mode, ask for it before the first frame.

    It then runs beside that mode, on the same estimate, and counts what it would have sent. The decisions stay
    the same, except that greedy mode now reports speeds too.
    """
    if skipper._auto is None:
        skipper._auto = AutoRule(
            capture_hz=skipper._capture_hz, min_gap_s=skipper._min_gap_s, max_gap_s=skipper._max_gap_s
        )
    return skipper._auto


class Estimate(NamedTuple):
    """What a skipper knows of the motion after a frame. An unknown speed is infinite."""

    speed_deg_s: float
    camera: CameraMotion | None


def estimate_of(skipper: FrameSkipper, frame: Image, time_s: float) -> tuple[Decision, Estimate]:
    decision = skipper.push(frame, time_s=time_s)
    speed_deg_s = math.inf if decision.speed_deg_s is None else decision.speed_deg_s
    return decision, Estimate(speed_deg_s, skipper._estimator.camera)


def push_with_estimate(skipper: FrameSkipper, frame: Image, time_s: float, estimate: Estimate) -> Decision:
    """Decide as if another skipper's estimate were this one's own. That skipper may have seen a cleaner picture."""
    skipper._borrows_estimates = True
    decision = skipper.push(frame, time_s=time_s, speed_deg_s=estimate.speed_deg_s)
    skipper._estimator.camera = estimate.camera
    return decision


def _checked_motion(speed_deg_s: float | None, vectors_px: ArrayLike | None) -> tuple[float | None, Image | None]:
    if speed_deg_s is None:
        return None, None if vectors_px is None else checked_vectors(vectors_px)
    if vectors_px is not None:
        raise InputError("Give speed_deg_s or motion_vectors_px, not both.")
    is_unknown = isinstance(speed_deg_s, float | np.floating) and speed_deg_s == math.inf
    return math.inf if is_unknown else non_negative("speed_deg_s", speed_deg_s), None
