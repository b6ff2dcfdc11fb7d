"""Put frames on a display at an exact rate, and log when each flip happened."""

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

from experiment.display.drawing.renderer import PictureRenderer
from experiment.study.rates import flips_for_showing
from experiment.study.settings import Study
from stimuli.scene import Frame
from stimuli.surround import Surround

# Sleep can overshoot by about a millisecond, so the last stretch before a deadline is spun.
_SPIN_S = 0.002
_JITTER_S = 0.001
_STALL_S = 0.01
_RECENT_FLIPS = 9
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
        """Finish the next picture in the back buffer. None is the blank one."""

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
    rate_hz: float
    flips_per_frame: int
    is_vsync_paced: bool
    """Whether the display's own refresh paces the flips, in place of deadlines."""
    tolerance_ms: float

    @property
    def flip_period_s(self) -> float:
        return 1 / (self.rate_hz * self.flips_per_frame)


def cadence_for(study: Study, rate_hz: float, *, refresh_verified: bool) -> Cadence:
    """A fixed display that does not refresh as claimed is only used in a pilot, and is paced by deadlines."""
    fixed = study.display.refresh == "fixed"
    flips = flips_for_showing(study, rate_hz)
    # At its very top rate a variable display is as good as fixed, and deadlines would only fight it.
    by_refresh = fixed or math.isclose(flips * rate_hz, study.display.max_hz, rel_tol=1e-3)
    rate_hz = study.display.max_hz / flips if fixed else rate_hz
    flips = 1 if fixed and not refresh_verified else flips
    return Cadence(rate_hz, flips, by_refresh and refresh_verified, study.timing.tolerance_ms)


@dataclass
class FlipLog:
    """Software timestamps of the flips that followed the lead-in."""

    submitted_s: list[float] = field(default_factory=list)
    returned_s: list[float] = field(default_factory=list)
    shown_s: list[float | None] = field(default_factory=list)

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


def _for_each_flip(panel: Panel, first: Frame, frame_of: Callable[[int], Frame], flips: int) -> Iterator[Frame]:
    """While a frame is held, the next is prepared in equal parts, so that it has all of that time."""
    shown = first
    for index in count(1):
        yield shown
        coming = frame_of(index)
        for flip in range(1, flips):
            panel.prepare(coming, flip / flips)
            yield shown
        shown = coming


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
    log, period_s = FlipLog(), cadence.flip_period_s
    lead_in_flips = max(_MIN_LEAD_IN_FLIPS, math.ceil(lead_in_s / period_s))
    latencies_s: deque[float] = deque(maxlen=_RECENT_FLIPS)
    behind_s, jitter_s = 0.0, min(cadence.tolerance_ms / 1000, _JITTER_S)
    panel.prepare(first := frame_of(0), 1)
    frames = _for_each_flip(panel, first, frame_of, cadence.flips_per_frame)
    with panel.undisturbed():
        for _ in range(2):  # after a pause a driver doubles frames, until two flips come close together
            panel.draw(cue)
            panel.flip()
        start_s = clock.perf_counter() + (lead_in_flips + 1) * period_s
        for flip in count(-lead_in_flips):
            if flip < 0:
                panel.draw(cue)
            else:
                panel.draw(next(frames), patch_lit=flip // cadence.flips_per_frame % 2 == 0)
            if stop(log):
                break
            deadline_s = start_s + flip * period_s + behind_s
            submitted_s = clock.perf_counter() if cadence.is_vsync_paced else wait_until(clock, deadline_s)
            shown_s = panel.flip()
            returned_s = clock.perf_counter()
            if flip >= 0:
                log.add(submitted_s, returned_s, shown_s)
            latencies_s.append(returned_s - submitted_s)
            late_s, blocked_s = submitted_s - deadline_s, latencies_s[-1] - statistics.median(latencies_s)
            delay_s = (late_s if late_s > jitter_s else 0) + (blocked_s if blocked_s > period_s / 2 else 0)
            # Rushing to catch up would be a second jerk. A short delay is eased out within the tolerance,
            # which keeps the mean rate. A stall is not made up at all.
            behind_s = max(0, behind_s - jitter_s / 2) + delay_s
            if behind_s > _STALL_S:
                start_s, behind_s = start_s + behind_s, 0
        panel.draw(None)
        if not cadence.is_vsync_paced:  # the last frame lasts as long as the others
            wait_until(clock, start_s + flip * period_s + behind_s)
        panel.flip()
    return log
