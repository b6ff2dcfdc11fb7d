"""`FrameSkipper`: decide which frames to send, one at a time and without looking ahead.

The package's docstring, in `__init__.py`, gives an overview of how the speed is found.
"""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from critfps.common.errors import InputError
from critfps.model.checks import finite, non_negative, positive
from critfps.model.plane import Model, ModelWarning, require_model, viewed_at, warn_of_other_reference
from critfps.model.rounding import display_base_hz
from critfps.skipper.estimator import PushedFrame, SpeedEstimator
from critfps.skipper.frames import FrameReader, ImageArray, InputFrame
from critfps.skipper.global_motion import GlobalMotion
from critfps.skipper.modes import ComparisonMode, ModeOptions, build_mode
from critfps.skipper.modes import DecisionKind as DecisionKind
from critfps.skipper.modes import Mode as Mode
from critfps.skipper.rates import RateLookup
from critfps.skipper.timestamps import TimestampChecker
from critfps.skipper.tuning import SkipperTuning
from critfps.skipper.vectors import MotionVectorFilter, checked_vectors

if TYPE_CHECKING:
    import av

_LIMIT_CAPTURE_HZ = 1_000_000  # times are compared to a microsecond


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What to do with one frame, and why. Speed and critical rate are None while the motion is unknown."""

    frame: int
    time_s: float
    speed_deg_s: float | None
    critical_hz: float | None
    quantized_hz: float
    """The rate in use. Auto mode holds its highest recent one, which may lie well above `critical_hz`."""
    kind: DecisionKind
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
    follows a sent frame within `min_gap_ms`. A key frame is one that is sent at once; it is not a codec's I-frame.
    """

    _tuning = SkipperTuning()  # `ExtendedSkipper` may replace it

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
        require_model(model)
        if mode not in get_args(Mode):
            raise InputError(f"mode must be one of {', '.join(get_args(Mode))}, not {mode!r}.")
        self._capture_hz = positive("capture_hz", capture_hz)
        if self._capture_hz > _LIMIT_CAPTURE_HZ:
            raise InputError(f"capture_hz must be at most {_LIMIT_CAPTURE_HZ}, not {capture_hz:g}.")
        viewed_model = viewed_at(model, luminance_cd_m2, contrast)
        exposure_ms = non_negative("exposure_ms", exposure_ms)
        self._pixels_per_degree = positive("pixels_per_degree", pixels_per_degree)
        offset_hz = finite("offset_hz", offset_hz)
        self._base_hz = self._capture_hz
        if display_hz is not None:
            self._base_hz = display_base_hz(self._capture_hz, positive("display_hz", display_hz))
        if mode != "greedy":  # which does not use the model's rates
            warn_of_other_reference(model, self._base_hz)
        key_threshold = non_negative("key_threshold", key_threshold)
        min_gap_s = non_negative("min_gap_ms", min_gap_ms) / 1000
        max_gap_s = positive("max_gap_ms", max_gap_ms) / 1000
        if assumed_speed_deg_s is not None:
            assumed_speed_deg_s = non_negative("assumed_speed_deg_s", assumed_speed_deg_s)

        rates = RateLookup(
            viewed_model,
            base_hz=self._base_hz,
            exposure_ms=exposure_ms,
            coverage=coverage,
            offset_hz=offset_hz,
            assumed_speed_deg_s=assumed_speed_deg_s,
        )
        self._options = ModeOptions(
            capture_hz=self._capture_hz,
            rates=rates,
            key_threshold=key_threshold,
            min_gap_s=min_gap_s,
            max_gap_s=max_gap_s,
        )
        self._estimator = SpeedEstimator(self._capture_hz, self._pixels_per_degree, self._tuning)
        self._mode_name, self._mode = mode, build_mode(mode, self._options, self._estimator, self._tuning)
        self._reader, self._timestamps = FrameReader(), TimestampChecker(self._capture_hz)
        self._vector_filter = MotionVectorFilter()
        self._last: Decision | None = None
        self._frame_shape: tuple[int, ...] | None = None
        self._has_warned_of_rate = self._is_forced = False
        self._borrows_speeds = False  # see `ExtendedSkipper.push_with_estimate`

    def force(self) -> None:
        """Send the next frame as a key frame, as after a loss or when a viewer joins."""
        self._is_forced = True

    def push(
        self,
        frame: "ImageArray | av.VideoFrame",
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
        checked_frame = self._checked_frame(frame)
        if speed_deg_s is not None and motion_vectors_px is not None:
            raise InputError("Give speed_deg_s or motion_vectors_px, not both.")
        given_deg_s = None if speed_deg_s is None else _checked_speed_deg_s(speed_deg_s)
        vectors_px = None if motion_vectors_px is None else checked_vectors(motion_vectors_px)
        is_forced, send_by_s = self._is_forced, self._last.send_by_s if self._last else None
        stamp = self._timestamps.accept(time_s, send_by_s, is_forced=is_forced)

        # The frame is accepted, so the skipper's state may change from here on.
        if is_forced:  # clearing it in any case could lose another thread's call of force()
            self._is_forced = False
        self._frame_shape = checked_frame.shape
        if vectors_px is None:
            self._vector_filter.clear()
        else:
            given_deg_s = self._speed_of_vectors_deg_s(vectors_px)
        pushed = PushedFrame(checked_frame, stamp.monotonic_s, is_forced, given_deg_s, self._borrows_speeds)
        kind, rate, send_by_s = self._mode.decide(pushed)
        self._last = Decision(
            frame=0 if self._last is None else self._last.frame + 1,
            time_s=stamp.stamp_s,
            speed_deg_s=rate.speed_deg_s,
            critical_hz=rate.critical_hz,
            quantized_hz=rate.quantized_hz,
            kind=kind,
            send_by_s=send_by_s,
        )
        if rate.critical_hz is not None and rate.critical_hz > self._base_hz and not self._has_warned_of_rate:
            self._has_warned_of_rate = True
            self._warn_of_rate(rate.critical_hz)
        return self._last

    def _speed_of_vectors_deg_s(self, vectors_px: NDArray[np.float32]) -> float | None:
        """Return None in place of 0, so that the estimator checks the pixels. Vectors miss plain and small objects."""
        return self._vector_filter.peak_px(vectors_px) * self._capture_hz / self._pixels_per_degree or None

    def _warn_of_rate(self, critical_hz: float) -> None:
        limit = "capture" if self._base_hz == self._capture_hz else "display"
        remedy = "" if self._mode_name == "greedy" else f" Frames are sent at the full {limit} rate while it is."
        warning = ModelWarning(
            f"The critical rate ({critical_hz:.1f} Hz) is above the {limit} rate ({self._base_hz:g} Hz), "
            f"so motion may look jerky.{remedy}"
        )
        warning.kind = "rate out of reach"
        warnings.warn(warning, stacklevel=3)

    def _checked_frame(self, pushed: object) -> InputFrame:
        frame = self._reader.read(pushed)
        if self._frame_shape is not None and frame.shape != self._frame_shape:
            raise InputError(
                f"The frame size changed from {self._frame_shape[1]} x {self._frame_shape[0]} to "
                f"{frame.shape[1]} x {frame.shape[0]}. Make a new FrameSkipper for the new size."
            )
        return frame


def _checked_speed_deg_s(speed_deg_s: float) -> float:
    is_unknown = isinstance(speed_deg_s, float | np.floating) and speed_deg_s == math.inf
    return math.inf if is_unknown else non_negative("speed_deg_s", speed_deg_s)


class MotionEstimate(NamedTuple):
    """What a skipper knows of the motion after a frame. An unknown speed is infinite."""

    speed_deg_s: float
    global_motion: GlobalMotion | None


class ExtendedSkipper(FrameSkipper):
    """A `FrameSkipper` with what `skip`, `link` and the benchmarks need beyond the public interface."""

    def __init__(self, model: Model, *, tuning: SkipperTuning | None = None, **options: Any) -> None:
        self._tuning = tuning or self._tuning
        super().__init__(model, **options)

    def compare_with_auto(self) -> ComparisonMode | None:
        """Count what auto mode would send, unless that is the mode. Call this before the first frame.

        The decisions stay the same, except that greedy mode now reports speeds too.
        """
        if self._mode_name == "auto":
            return None
        self._mode = comparison = ComparisonMode(self._mode_name, self._options, self._estimator, self._tuning)
        return comparison

    @property
    def estimate(self) -> MotionEstimate:
        speed_deg_s = self._estimator.speed_deg_s
        return MotionEstimate(math.inf if speed_deg_s is None else speed_deg_s, self._estimator.global_motion)

    def push_with_estimate(self, frame: ImageArray, time_s: float, estimate: MotionEstimate) -> Decision:
        """Decide as if another skipper's estimate were this one's own. That skipper may have seen a cleaner picture."""
        self._borrows_speeds = True
        decision = self.push(frame, time_s=time_s, speed_deg_s=estimate.speed_deg_s)
        self._estimator.global_motion = estimate.global_motion
        return decision
