"""Put frames on a display when their plan says, and log when each flip happened. A *flip* is a buffer swap."""

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import chain, count
from typing import NamedTuple, Protocol

from experiment.display.drawing.renderer import PictureRenderer
from experiment.frame_plans import EvenFrames, FramePlan
from experiment.study.rates import flips_for_showing, flips_per_frame
from experiment.study.settings import Study
from stimuli.scene import Frame
from stimuli.surround import Surround

# Sleep can overshoot by about a millisecond, so the last stretch before a deadline is spun.
_SPIN_S = 0.002
_JITTER_S = 0.001  # a flip that is less late than this moves no later deadline
_STALL_S = 0.01  # a longer delay is never made up
_RECENT_FLIPS = 9  # whose median latency shows whether a flip was blocked
_BLANKING_S = 0.002  # a driver dates a flip to the end of the blanking interval, not to its own interrupt
_MIN_LEAD_IN_FLIPS = 4  # enough to fill a driver's queue


class Clock(Protocol):
    def perf_counter(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Panel(Protocol):
    """What pacing, diagnosis and the presenter need of a window."""

    @property
    def renderer(self) -> str: ...
    @property
    def size_px(self) -> tuple[int, int]: ...
    @property
    def pictures(self) -> PictureRenderer | None:
        """Who draws the study's pictures, if it has any."""

    @property
    def wayland(self) -> bool:
        """Whether a Wayland compositor stands between the flips and the screen."""

    @property
    def system_refresh_hz(self) -> float | None:
        """The refresh rate that the operating system states, where it can be asked."""

    def set_blank(self, blank: Frame, surround: Surround) -> None:
        """Choose what is shown between trials, and how text looks. At first that is white on black."""

    def prepare(self, frame: Frame, share: float) -> None:
        """Have this share of the work done that the frame needs before it can be drawn. `draw` does the rest.

        The first frame of a picture may spoil the back buffer.
        """

    def draw(self, frame: Frame | None, *, patch_lit: bool = False) -> None:
        """Finish the next picture in the back buffer. None is the blank one. The patch is for a photodiode."""

    def flip(self) -> float | None:
        """Show it, and wait for that as far as the driver allows. Return when it was shown, if the driver says."""

    def show_text(self, text: str) -> None: ...

    def shows_exactly(self, frame: Frame) -> bool:
        """Whether the pixels read back from a drawn frame are the frame's."""

    def key_presses(self) -> list[str]:
        """The keys that went down since the last call. A window that is not asked this stops responding."""

    def undisturbed(self) -> AbstractContextManager[object]:
        """Raised priority and no garbage collection."""


@dataclass(frozen=True)
class Cadence:
    """How a frame plan is turned into flips on one display."""

    plan: FramePlan
    flips_per_frame: int
    """A frame that would last too long for the display is flipped several times, at equal intervals."""
    is_vsync_paced: bool
    """Whether each flip is submitted at once and waits for the next refresh. Otherwise it waits for its deadline."""
    tolerance_ms: float
    study: Study | None = None
    """Given for uneven frames. Each is then flipped as often as its own period needs on the study's display."""

    @property
    def flip_period_s(self) -> float:
        """On average."""
        if self.study and self.is_vsync_paced:
            return 1 / self.study.display.max_hz
        return 1 / (self.plan.rate_hz * self.flips_per_frame)

    def flips_due_s(self, frame: int) -> list[float]:
        """From the start of the showing."""
        due_s = self.plan.due_s(frame)
        period_s = self.plan.due_s(frame + 1) - due_s
        flips = _uneven_flips(self.study, 1 / period_s, self.is_vsync_paced) if self.study else self.flips_per_frame
        return [due_s + period_s * repeat / flips for repeat in range(flips)]


def _uneven_flips(study: Study, rate_hz: float, is_vsync_paced: bool) -> int:
    """For a frame that lasts one period of `rate_hz`. Only a clip's last frame can have one that cannot be shown."""
    if study.display.refresh == "fixed":
        return max(1, round(study.display.max_hz / rate_hz)) if is_vsync_paced else 1
    if not (flips := flips_per_frame(study.display, rate_hz)):
        return 1
    # Jittered frames have their reference's pace as it is. Skipped ones are far slower than theirs.
    return flips_for_showing(study, rate_hz) if study.shows_clips else flips


def cadence_for(study: Study, plan: FramePlan, *, refresh_verified: bool) -> Cadence:
    """A fixed display that does not refresh as claimed is only used in a pilot, and is paced by deadlines."""
    is_fixed = study.display.refresh == "fixed"
    if not plan.is_even:
        is_paced = is_fixed and refresh_verified
        return Cadence(plan, _uneven_flips(study, plan.rate_hz, is_paced), is_paced, study.timing.tolerance_ms, study)
    flips = flips_for_showing(study, plan.rate_hz)
    # At its very top rate a variable display is as good as fixed, and deadlines would only fight it.
    fills_every_refresh = is_fixed or math.isclose(flips * plan.rate_hz, study.display.max_hz, rel_tol=1e-3)
    is_vsync_paced = fills_every_refresh and refresh_verified
    if is_fixed:
        plan = EvenFrames(study.display.max_hz / flips)  # the study's rate is rounded
    return Cadence(plan, 1 if is_fixed and not is_vsync_paced else flips, is_vsync_paced, study.timing.tolerance_ms)


@dataclass
class FlipLog:
    """Software timestamps of the flips that followed the lead-in."""

    submitted_s: list[float] = field(default_factory=list)
    returned_s: list[float] = field(default_factory=list)
    shown_s: list[float | None] = field(default_factory=list)
    frame_starts: list[int] = field(default_factory=list)
    """The place of each frame's first flip in those lists."""
    whole_frames: int = 0
    """How many frames have had all their flips."""

    def add(self, submitted_s: float, returned_s: float, shown_s: float | None) -> None:
        # A driver may give 0, an old flip's time, or a time on another clock.
        is_credible = shown_s is not None and submitted_s - _BLANKING_S <= shown_s <= returned_s + _BLANKING_S
        self.submitted_s.append(submitted_s)
        self.returned_s.append(returned_s)
        self.shown_s.append(shown_s if is_credible else None)

    @property
    def driver_times_s(self) -> list[float] | None:
        """When each flip was shown, if the driver said that of them all."""
        known_s = [time_s for time_s in self.shown_s if time_s is not None]
        return known_s if len(known_s) == len(self.returned_s) else None


def wait_until(clock: Clock, deadline_s: float) -> float:
    """Return the time at which the deadline was seen to pass."""
    if (sleep_s := deadline_s - clock.perf_counter() - _SPIN_S) > 0:
        clock.sleep(sleep_s)
    while (now_s := clock.perf_counter()) < deadline_s:
        pass
    return now_s


class _Flip(NamedTuple):
    picture: Frame | None
    due_s: float
    frame: int = -1
    """Negative in the lead-in."""


def _flips(panel: Panel, cadence: Cadence, first: Frame, frame_of: Callable[[int], Frame]) -> Iterator[_Flip]:
    """While a frame is held, the next is prepared in equal parts, so that it has all of that time."""
    shown = first
    for frame in count():
        due_s, *repeats_due_s = cadence.flips_due_s(frame)
        yield _Flip(shown, due_s, frame)
        coming = frame_of(frame + 1)
        for repeat, due_s in enumerate(repeats_due_s, start=1):
            panel.prepare(coming, repeat / (1 + len(repeats_due_s)))
            yield _Flip(shown, due_s, frame)
        shown = coming


class _Deadlines:
    """The plan's times on the clock, put back after a late flip. Rushing to catch up would be a second jerk."""

    def __init__(self, cadence: Cadence, start_s: float) -> None:
        self._cadence, self._start_s = cadence, start_s
        self._behind_s = 0.0
        self._jitter_s = min(cadence.tolerance_ms / 1000, _JITTER_S)
        self._latencies_s: deque[float] = deque(maxlen=_RECENT_FLIPS)

    def of(self, due_s: float) -> float:
        return self._start_s + due_s + self._behind_s

    def note_flip(self, late_s: float, latency_s: float) -> None:
        """Take how late a flip was submitted, and how long it then took to return.

        A short delay is made up in steps that stay within the tolerance, which keeps the mean rate. A stall is not.
        """
        self._latencies_s.append(latency_s)
        blocked_s = latency_s - statistics.median(self._latencies_s)
        delay_s = late_s * (late_s > self._jitter_s) + blocked_s * (blocked_s > self._cadence.flip_period_s / 2)
        self._behind_s = max(0, self._behind_s - self._jitter_s / 2) + delay_s
        if self._behind_s > _STALL_S:
            self._start_s, self._behind_s = self._start_s + self._behind_s, 0


def play(
    panel: Panel,
    cadence: Cadence,
    frame_of: Callable[[int], Frame],
    stop: Callable[[FlipLog], bool],
    *,
    lead_in_s: float,
    cue: Frame | None = None,
    clock: Clock = time,
) -> FlipLog:
    """Show the cue, or else the blank, for `lead_in_s`, then frames 0, 1, 2 … until `stop`, then the blank.

    The lead-in is flipped at the same cadence, so the first frame meets a display that is already in step.
    """
    log = FlipLog()
    lead_in_flips = max(_MIN_LEAD_IN_FLIPS, math.ceil(lead_in_s / cadence.flip_period_s))
    panel.prepare(first := frame_of(0), 1)
    lead_in = [_Flip(cue, cadence.plan.due_s(0) + flip * cadence.flip_period_s) for flip in range(-lead_in_flips, 0)]
    with panel.undisturbed():
        for _ in range(2):  # after a pause a driver repeats frames (LFC), until two flips come close together
            panel.draw(cue)
            panel.flip()
        deadlines = _Deadlines(cadence, clock.perf_counter() + cadence.flip_period_s - lead_in[0].due_s)
        for picture, due_s, frame in chain(lead_in, _flips(panel, cadence, first, frame_of)):
            panel.draw(picture, patch_lit=frame % 2 == 0)
            log.whole_frames, deadline_s = max(frame, 0), deadlines.of(due_s)
            if stop(log):
                break
            submitted_s = clock.perf_counter() if cadence.is_vsync_paced else wait_until(clock, deadline_s)
            shown_s = panel.flip()
            returned_s = clock.perf_counter()
            if frame == len(log.frame_starts):
                log.frame_starts.append(len(log.submitted_s))
            if frame >= 0:
                log.add(submitted_s, returned_s, shown_s)
            deadlines.note_flip(submitted_s - deadline_s, returned_s - submitted_s)
        panel.draw(None)
        if not cadence.is_vsync_paced:  # the last frame lasts as long as the others
            wait_until(clock, deadline_s)
        panel.flip()
    return log
