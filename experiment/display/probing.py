"""Measure how a display takes flips. Everything here is a software timestamp."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from critfps.common.progress import Advance, no_advance
from experiment.display.check_rates import hardest_plan
from experiment.display.drawing.renderer import PictureRenderer
from experiment.display.pacing import Cadence, Clock, FlipLog, Panel, cadence_for, play, wait_until
from experiment.display.playback import FrameOf, clip_frames
from experiment.display.timing import FlipTraits, judge_timing
from experiment.frame_plans import EvenFrames
from experiment.study.rates import MIN_FRAMES
from experiment.study.scenes import heaviest_condition, scene_of
from experiment.study.settings import Study
from experiment.trials import FlipClock, Timing
from experiment.variables import shown_rates_hz
from stimuli.motion import Pixels
from stimuli.pan import Pan
from stimuli.scene import Frame
from stimuli.short_bar import ShortBarFrame

_PROBE_FLIPS = 60
_QUEUE_PHASES = 11  # a test is repeated at so many phases of the refresh, since the true phase is unknown
_BURST_FLIPS = 10
_SETTLED_FLIPS = 4  # more than any driver's queue holds
_QUEUE_DEPTHS = (1, 2, 3)
_GRID_PHASES = 8
_MIN_MOVED_PHASES = 3
_WARM_UP_S = 0.3
_LEAD_IN_S = 0.05
_REFRESH_TOLERANCE = 0.005
# The sweep's pattern is dimmed, so that nobody takes it for a trial. It costs as much to draw.
_DIMMING = 16


@dataclass(frozen=True, kw_only=True)
class DisplayMeasurements:
    renderer: str
    size_px: tuple[int, int]
    pixels_exact: bool
    pictures: PictureRenderer | None
    """None if the study has no picture."""
    cap_hz: float
    """The rate of flips sent back to back."""
    sync_on: bool
    follows_requests: bool
    """False is evidence that the refresh is fixed."""
    flips_queued: bool
    """Also under Wayland, where a flip only hands the frame to the compositor."""
    wayland: bool
    refresh_verified: bool
    """Whether sync is on and the cap is the study's max_hz."""
    clock: FlipClock
    period_noise_ms: float
    """The SD of the periods between flip returns at the cap, where the light is even."""
    system_refresh_hz: float | None
    sweep: dict[float, Timing] = field(default_factory=dict)

    @property
    def variable_refresh_works(self) -> bool:
        """Flips also follow requests when sync is off. Behind a queue, single flips cannot be followed."""
        return self.sync_on and self.follows_requests and not self.flips_queued

    @property
    def traits(self) -> FlipTraits:
        return FlipTraits(
            refresh_verified=self.refresh_verified,
            grid_s=None if self.variable_refresh_works else 1 / self.cap_hz,
            period_noise_ms=self.period_noise_ms,
            queued=self.flips_queued,
        )


def probe_display(
    panel: Panel,
    study: Study,
    rates_hz: Sequence[float],
    *,
    seconds_per_rate: float,
    cap_flips: int = 2 * _PROBE_FLIPS,
    around_level: int = 0,
    clock: Clock = time,
    advance: Advance = no_advance,
) -> DisplayMeasurements:
    """Find out how the display takes flips, then time a dim pattern at each rate.

    The pause key stops it as Ctrl-C does. More `cap_flips` measure the refresh rate more exactly.
    """
    probe = _Probe(panel, study, clock, around_level)
    measured = probe.measure(cap_flips)
    sweep = {}
    for done, rate_hz in enumerate(rates_hz, start=1):
        cadence = cadence_for(study, hardest_plan(study, rate_hz), refresh_verified=measured.refresh_verified)
        for _attempt in range(2):  # one passing hiccup does not condemn a display
            sweep[rate_hz] = judge_timing(probe.show(cadence, seconds_per_rate), cadence, study.timing, measured.traits)
            if not (sweep[rate_hz].mistimed and measured.refresh_verified):
                break
        advance(done, len(rates_hz))
    return replace(measured, sweep=sweep)


def _times_s(log: FlipLog) -> list[float]:
    return log.driver_times_s or log.returned_s


def _steady_period_s(times_s: Sequence[float]) -> tuple[float, float]:
    """The period, by regression within the stretches between stalls, and its robust SD."""
    periods_s = np.diff(times_s)
    median_s = np.quantile(periods_s, 0.5, method="nearest")
    is_stall = np.abs(periods_s - median_s) > median_s / 2
    stretches = np.split(np.asarray(times_s), np.flatnonzero(is_stall) + 1)
    places = np.concatenate([np.arange(len(each)) - (len(each) - 1) / 2 for each in stretches])
    centred_s = np.concatenate([each - each.mean() for each in stretches])
    period_s = float(places @ centred_s / (places @ places))
    return period_s, 1.4826 * float(np.median(np.abs(periods_s - period_s)))


class _Probe:
    def __init__(self, panel: Panel, study: Study, clock: Clock, around_level: int) -> None:
        self._panel, self._study, self._clock = panel, study, clock
        lowest_hz = shown_rates_hz(study)[0]
        motions = ((used.speed_deg_s, used.exposure_at_ms(lowest_hz)) for used in study.used_sets)
        self._scene = scene_of(study, heaviest_condition(study), *max(motions, key=math.prod), panel.size_px)
        self._dim_scene, self._dim_offset = None, around_level - around_level // _DIMMING
        if isinstance(pan := self._scene.pattern, Pan):  # dimmed once, so that its frames take the path of a trial's
            self._dim_scene = replace(
                self._scene, pattern=Pan(pan.motion, pan.picture // _DIMMING + self._dim_offset, pan.transfer)
            )

    def _heed_keys(self) -> None:
        if self._study.keys.pause in self._panel.key_presses():
            raise KeyboardInterrupt

    def show(self, cadence: Cadence, duration_s: float) -> FlipLog:
        frames = max(MIN_FRAMES, round(duration_s * cadence.plan.rate_hz) + 1)

        def dimmed(index: int) -> Frame:
            if self._dim_scene:
                return self._dim_scene.frame(cadence.plan.moment_s(index))
            frame = self._scene.frame(cadence.plan.moment_s(index))
            codes = frame.content.lines if isinstance(frame.content, ShortBarFrame) else frame.pixels
            codes[:] = codes // _DIMMING + self._dim_offset
            return frame

        def over(log: FlipLog) -> bool:
            self._heed_keys()
            return log.whole_frames >= frames

        rate_hz = cadence.plan.rate_hz
        with (
            self._heaviest_clip(frames, rate_hz, self._dim)
            if self._study.shows_clips
            else nullcontext(dimmed) as frame_of
        ):
            return play(self._panel, cadence, frame_of, over, lead_in_s=_LEAD_IN_S, clock=self._clock)

    def _heaviest_clip(
        self, frames: int, rate_hz: float, edit: Callable[[Pixels], None] | None = None
    ) -> AbstractContextManager[FrameOf]:
        """The one with the most bytes in a frame. It is read as in a trial, and starts again at its end."""
        label = max(self._study.labels, key=lambda label: self._study.prepared(label).layout.frame_bytes)
        clip = self._study.measured_clips[label]
        step = max(1, round(clip.capture_hz / rate_hz))
        indices = [frame * step % clip.content.frame_count for frame in range(frames)]
        return clip_frames(self._study.prepared(label), self._scene, indices, edit)

    def _dim(self, rgba: Pixels) -> None:
        cv2.addWeighted(rgba, 1 / _DIMMING, rgba, 0, self._dim_offset, rgba)
        rgba[..., 3] = 255

    def measure(self, cap_flips: int) -> DisplayMeasurements:
        warm_up = Cadence(EvenFrames(60), 1, is_vsync_paced=False, tolerance_ms=self._study.timing.tolerance_ms)
        self.show(warm_up, _WARM_UP_S)  # a driver's first frames are tens of milliseconds late
        with self._heaviest_clip(1, 60) if self._study.shows_clips else nullcontext(self._scene.frame) as frame_of:
            pixels_exact = self._panel.shows_exactly(frame_of(0))
        capped = self._flip_blank([0] * cap_flips)
        cap_s, _ = _steady_period_s(_times_s(capped))
        # Waiting for the refresh absorbs idle time between flips. Slow work, which also caps the rate, does not.
        sync_on = _steady_period_s(_times_s(self._flip_blank([cap_s / 2] * _PROBE_FLIPS)))[0] < 1.125 * cap_s
        queued = sync_on and self._queues_flips(cap_s)
        is_unseen = queued or self._panel.wayland
        return DisplayMeasurements(
            renderer=self._panel.renderer,
            size_px=self._panel.size_px,
            pixels_exact=pixels_exact,
            pictures=self._panel.pictures,
            cap_hz=round(1 / cap_s, 3),
            sync_on=sync_on,
            follows_requests=not sync_on
            or (self._refresh_phase_moves(cap_s) if queued else self._follows_requests(cap_s)),
            flips_queued=is_unseen,
            wayland=self._panel.wayland,
            refresh_verified=sync_on and abs(1 / cap_s / self._study.display.max_hz - 1) < _REFRESH_TOLERANCE,
            clock="driver" if capped.driver_times_s else "queued" if is_unseen else "software",
            period_noise_ms=round(1000 * _steady_period_s(capped.returned_s)[1], 3) if sync_on else 0,
            system_refresh_hz=self._panel.system_refresh_hz,
        )

    def _flip_blank(self, idles_s: Sequence[float], *, period_s: float = 0) -> FlipLog:
        """Flip once, then after each idle time from the last flip's return, and no faster than `period_s`."""
        panel, clock, log = self._panel, self._clock, FlipLog()
        with panel.undisturbed():
            for _ in range(_SETTLED_FLIPS):  # every buffer of the swap chain
                panel.draw(None)
                panel.flip()
            start_s = last_s = clock.perf_counter()
            for flip, idle_s in enumerate([0, *idles_s], start=1):
                self._heed_keys()
                submitted_s = wait_until(clock, max(last_s + idle_s, start_s + flip * period_s))
                shown_s = panel.flip()
                log.add(submitted_s, last_s := clock.perf_counter(), shown_s)
        return log

    def _follows_requests(self, cap_s: float) -> bool:
        """Ask for a period between one and two refreshes, which a fixed display can only give unevenly."""
        extra_s = min(cap_s, 1 / self._study.display.min_hz - cap_s) / 2
        extra_s = extra_s if extra_s > cap_s / 20 else cap_s / 2
        periods_s = np.diff(_times_s(self._flip_blank([0] * _PROBE_FLIPS, period_s=cap_s + extra_s)))
        return bool(np.median(np.abs(periods_s - cap_s - extra_s)) < extra_s / 2)

    def _queues_flips(self, cap_s: float) -> bool:
        """Rest, then flip twice. If flips wait for the screen, the second comes a whole refresh after the first."""
        rest_s = (max(_QUEUE_DEPTHS) + 1) * cap_s
        idles_s = [idle for phase in range(_QUEUE_PHASES) for idle in (rest_s + phase / _QUEUE_PHASES * cap_s, 0)]
        return bool(np.median(np.diff(_times_s(self._flip_blank(idles_s)))[1::2]) < 0.8 * cap_s)

    def _refresh_phase_moves(self, cap_s: float) -> bool:
        """A full queue frees a place at each refresh, which shows when the refreshes are.

        Let the queue run empty, then fill it again. A fixed display keeps its rhythm, and a variable one starts anew.
        """
        for depth in _QUEUE_DEPTHS:
            rests_s = [0, *((depth + 1 + phase / _GRID_PHASES) * cap_s for phase in range(_GRID_PHASES))]
            log = self._flip_blank([idle for rest_s in rests_s for idle in (rest_s, *[0] * (_BURST_FLIPS - 1))])
            settled_s = np.reshape(log.returned_s[1:], (len(rests_s), _BURST_FLIPS))[:, -_SETTLED_FLIPS:]
            shifts = np.diff(np.median(settled_s / cap_s - np.arange(_SETTLED_FLIPS), axis=1))
            if np.count_nonzero(np.abs(shifts - shifts.round()) > 0.2) >= _MIN_MOVED_PHASES:
                return True
        return False
