"""The skipping modes, behind the interface `SkipMode`.

Greedy, perceptual and merged mode come from Bachhuber's thesis, *Low Delay Video Communication*. Auto mode is ours.
A mode joins an estimator to a rule. The rule only decides, so the estimator can ask it what it would do with a frame.
"""

import copy
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import cv2

from critfps.model.rounding import TIME_ROUNDING_S, is_due, whole_frames
from critfps.skipper.estimator import FrameObservation, PushedFrame, SpeedEstimator
from critfps.skipper.frames import WHITE_LEVEL, ImageArray
from critfps.skipper.rates import RateLookup, RequiredRate
from critfps.skipper.tuning import SkipperTuning

Mode = Literal["greedy", "perceptual", "merged", "auto"]
DecisionKind = Literal["key", "regular", "skip"]

_CHANGED_LEVELS = 10  # in the thesis, a pixel has changed if its luminance differs by more
_STRIP_PX = 100_000  # a strip of this size stays in the processor's cache


@dataclass(frozen=True, kw_only=True)
class ModeOptions:
    """The checked arguments of `FrameSkipper` that the modes use."""

    capture_hz: float
    rates: RateLookup
    key_threshold: float
    min_gap_s: float
    max_gap_s: float


class ModeResult(NamedTuple):
    kind: DecisionKind
    rate: RequiredRate
    send_by_s: float | None = None


class SkipMode(Protocol):
    def decide(self, pushed: PushedFrame) -> ModeResult:
        """Decide on the stream's next frame. Call it once for each frame."""


def build_mode(name: Mode, options: ModeOptions, estimator: SpeedEstimator, tuning: SkipperTuning) -> SkipMode:
    if name == "auto":
        return AutoMode(options, estimator, tuning)
    if name == "greedy":
        return GreedyMode(options)
    return PerceptualMode(name, options, estimator)


class AutoMode:
    """Sends only what has changed: at once if the change is sudden, and otherwise at the critical rate."""

    def __init__(self, options: ModeOptions, estimator: SpeedEstimator, tuning: SkipperTuning) -> None:
        self._rule, self._rates, self._estimator = _AutoRule(options, tuning), options.rates, estimator

    def decide(self, pushed: PushedFrame) -> ModeResult:
        rule, rates, estimator = self._rule, self._rates, self._estimator

        def would_send(observation: FrameObservation) -> bool:
            return copy.copy(rule).decide(pushed, observation, rates.at(estimator.speed_deg_s)).kind != "skip"

        observation = estimator.update(pushed, would_send)
        result = rule.decide(pushed, observation, rates.at(estimator.speed_deg_s))
        estimator.note_decision(is_sent=result.kind != "skip")
        return result


class GreedyMode:
    """Sends a frame that differs from the last one sent. It needs no speed, and reports only a given one."""

    def __init__(self, options: ModeOptions) -> None:
        self._rule, self._rates = _ThesisRule("greedy", options), options.rates

    def decide(self, pushed: PushedFrame) -> ModeResult:
        self._rule.begin(pushed)
        return self._rule.decide(pushed, self._rates.at(None if pushed.given_deg_s == math.inf else pushed.given_deg_s))


class PerceptualMode:
    """Sends at the critical rate, whether anything has changed or not. "merged" adds greedy mode's key frames."""

    def __init__(self, name: Literal["perceptual", "merged"], options: ModeOptions, estimator: SpeedEstimator) -> None:
        self._rule, self._rates, self._estimator = _ThesisRule(name, options), options.rates, estimator

    def decide(self, pushed: PushedFrame) -> ModeResult:
        rule, rates, estimator = self._rule, self._rates, self._estimator
        rule.begin(pushed)
        if pushed.given_deg_s is None:
            estimator.update(pushed, lambda _: rule.kind(rates.at(estimator.speed_deg_s)) != "skip")
        else:
            estimator.use_given_speed(pushed)
        result = rule.decide(pushed, rates.at(estimator.speed_deg_s))
        estimator.note_decision(is_sent=result.kind != "skip")
        return result


class ComparisonMode:
    """Decides as one of the thesis's modes, and counts what auto mode would have sent on the same estimate.

    So it measures and reports speeds in greedy mode too.
    """

    def __init__(self, name: Mode, options: ModeOptions, estimator: SpeedEstimator, tuning: SkipperTuning) -> None:
        self._rule, self._rates, self._estimator = _ThesisRule(name, options), options.rates, estimator
        self._auto_rule = _AutoRule(options, tuning)
        self.auto_count = 0

    def decide(self, pushed: PushedFrame) -> ModeResult:
        rule, rates, estimator = self._rule, self._rates, self._estimator
        rule.begin(pushed)
        observation = estimator.update(pushed, lambda _: rule.kind(rates.at(estimator.speed_deg_s)) != "skip")
        rate = rates.at(estimator.speed_deg_s)
        self.auto_count += self._auto_rule.decide(pushed, observation, rate).kind != "skip"
        result = rule.decide(pushed, rate)
        estimator.note_decision(is_sent=result.kind != "skip")
        return result


class _AutoRule:
    """Auto mode's state machine. It changes no attribute in place, so a shallow copy can try a decision out."""

    def __init__(self, options: ModeOptions, tuning: SkipperTuning) -> None:
        self._options, self._tuning = options, tuning
        self._time_s = self._sent_s = self._change_sent_s = -math.inf
        self._waited_frames = 0
        self._send_by_s = math.inf
        self._has_unsent_change = self._is_urgent = False
        self._rate_peaks: tuple[tuple[float, float], ...] = ()  # times and rates, the highest rate first
        self._perceptual_sent_s = -math.inf
        self._credit_frames = 0.0

    def decide(self, pushed: PushedFrame, observation: FrameObservation, rate: RequiredRate) -> ModeResult:
        """Return the frame's kind, the held rate in place of the quantized one, and any unsent change's deadline."""
        step_s, self._time_s = pushed.time_s - self._time_s, pushed.time_s
        self._waited_frames += 1
        self._earn_credit(step_s, rate.quantized_hz)
        held_hz = self._held_hz(rate, is_callers_speed=pushed.given_deg_s is not None and not pushed.is_borrowed)
        self._note_change(observation, rate.speed_deg_s, held_hz)
        kind = "key" if pushed.is_forced or self._sent_s == -math.inf else self._kind(step_s, held_hz)
        if kind != "skip":
            self._note_sent()
        send_by_s = self._update_deadline_s(held_hz) if self._has_unsent_change else None
        return ModeResult(kind, RequiredRate(rate.speed_deg_s, rate.critical_hz, held_hz), send_by_s)

    def _earn_credit(self, step_s: float, rate_hz: float) -> None:
        """A token bucket: each frame that perceptual mode would send earns a little more than a sent frame costs."""
        hold, elapsed_s = self._tuning.rate_hold, self._time_s - self._perceptual_sent_s
        if is_due(elapsed_s=elapsed_s, step_s=step_s, rate_hz=rate_hz, capture_hz=self._options.capture_hz):
            self._perceptual_sent_s = self._time_s
            self._credit_frames = min(hold.max_credit_frames, self._credit_frames + 1 + hold.budget_share)

    def _held_hz(self, rate: RequiredRate, *, is_callers_speed: bool) -> float:
        """Return the highest recent rate. That of an estimated speed is held only while there is credit left."""
        now_s = self._time_s
        hold_s = self._tuning.rate_hold.hold_s if is_callers_speed or self._credit_frames >= 0 else 0
        # The rate for unknown motion is not held, or one failed measurement would cost many frames.
        known_hz = 0 if rate.speed_deg_s is None else rate.quantized_hz
        higher = ((time_s, hz) for time_s, hz in self._rate_peaks if hz > known_hz and time_s >= now_s - hold_s)
        self._rate_peaks = (*higher, (now_s, known_hz))
        return max(rate.quantized_hz, self._rate_peaks[0][1])

    def _note_change(self, observation: FrameObservation, speed_deg_s: float | None, rate_hz: float) -> None:
        """Known motion counts as a change even if it is too slow to detect. An event or an onset is urgent."""
        has_moved = observation.may_have_moved and bool(speed_deg_s or observation.change.is_gradual)
        self._has_unsent_change |= observation.change.is_new or has_moved
        if self._has_unsent_change:
            follows_stillness = self._time_s - self._change_sent_s > self._tuning.estimator.still_s + 1 / rate_hz
            self._is_urgent |= observation.is_event or follows_stillness

    def _kind(self, step_s: float, rate_hz: float) -> DecisionKind:
        options, elapsed_s = self._options, self._time_s - self._sent_s
        if self._is_urgent and elapsed_s >= options.min_gap_s - TIME_ROUNDING_S:
            return "key"
        is_change_due = self._has_unsent_change and (
            is_due(elapsed_s=elapsed_s, step_s=step_s, rate_hz=rate_hz, capture_hz=options.capture_hz)
            or self._waited_frames >= whole_frames(options.capture_hz, rate_hz)  # in case of a burst of stamps
            or self._time_s >= self._send_by_s - TIME_ROUNDING_S
        )
        return "regular" if is_change_due or elapsed_s >= options.max_gap_s - TIME_ROUNDING_S else "skip"

    def _update_deadline_s(self, rate_hz: float) -> float:
        """The time by which the unsent change is due. A falling rate never moves it later."""
        options = self._options
        wait_s = min(whole_frames(options.capture_hz, rate_hz) / options.capture_hz, options.max_gap_s)
        if self._is_urgent:
            wait_s = min(wait_s, options.min_gap_s)
        self._send_by_s = min(self._send_by_s, self._sent_s + wait_s)
        return self._send_by_s

    def _note_sent(self) -> None:
        if self._has_unsent_change:
            self._change_sent_s = self._time_s
        self._sent_s, self._send_by_s, self._waited_frames = self._time_s, math.inf, 0
        self._has_unsent_change = self._is_urgent = False
        self._credit_frames = max(-self._tuning.rate_hold.max_credit_frames, self._credit_frames - 1)


class _ThesisRule:
    """The thesis's rules. Perceptual mode has no key frames, and greedy mode times regular frames by `max_gap_s`."""

    def __init__(self, name: Mode, options: ModeOptions) -> None:
        self._options = options
        self._has_key_frames, self._uses_critical_rate = name != "perceptual", name != "greedy"
        self._sent_grey: ImageArray | None = None
        self._time_s = self._sent_s = self._step_s = -math.inf
        self._is_key = False

    def begin(self, pushed: PushedFrame) -> None:
        """Call this first for each frame. It does the key frame test, which does not depend on the speed."""
        self._step_s, self._time_s = pushed.time_s - self._time_s, pushed.time_s
        self._is_key = self._sent_s == -math.inf
        may_be_key = self._time_s - self._sent_s >= self._options.min_gap_s - TIME_ROUNDING_S
        if may_be_key and self._sent_grey is not None:
            self._is_key = _exceeds_key_threshold(pushed.frame.grey, self._sent_grey, self._options.key_threshold)

    def kind(self, rate: RequiredRate) -> DecisionKind:
        """What the frame would be at this rate, unless it is forced."""
        if self._is_key:
            return "key"
        options, elapsed_s = self._options, self._time_s - self._sent_s
        if self._uses_critical_rate:
            is_regular = is_due(
                elapsed_s=elapsed_s, step_s=self._step_s, rate_hz=rate.quantized_hz, capture_hz=options.capture_hz
            )
        else:
            is_regular = elapsed_s >= options.max_gap_s - TIME_ROUNDING_S
        return "regular" if is_regular else "skip"

    def decide(self, pushed: PushedFrame, rate: RequiredRate) -> ModeResult:
        kind = "key" if pushed.is_forced else self.kind(rate)
        if kind != "skip":
            self._sent_s = self._time_s
            self._sent_grey = pushed.frame.grey.copy() if self._has_key_frames else None
        return ModeResult(kind, rate)


def _exceeds_key_threshold(grey: ImageArray, sent: ImageArray, key_threshold: float) -> bool:
    """The thesis's test on the share of changed pixels. It goes strip by strip, and so can stop early."""
    count, rows = 0, max(1, _STRIP_PX // grey.shape[1])
    for top in range(0, len(grey), rows):
        difference = cv2.absdiff(grey[top : top + rows], sent[top : top + rows])
        count += cv2.countNonZero(cv2.threshold(difference, _CHANGED_LEVELS, 1, cv2.THRESH_BINARY, difference)[1])
        if WHITE_LEVEL * count / grey.size > key_threshold:
            return True
    return False
