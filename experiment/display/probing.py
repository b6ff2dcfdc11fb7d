"""Measure how a display takes flips. Everything here is a software timestamp."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from critfps._progress import Advance, unwatched
from experiment.display.pacing import Cadence, Clock, FlipLog, Panel, Profile, cadence_for, play, wait_until
from experiment.display.timing import MIN_FRAMES, judge_timing
from experiment.study import Study
from experiment.trials import Timing

_PROBE_FLIPS = 60
_QUEUE_PHASES = 11
_WARM_UP_S = 0.3
_LEAD_IN_S = 0.05
_REFRESH_TOLERANCE = 0.005
# The sweep's bar is dimmed, so that nobody takes it for a trial. It costs as much to draw.
_DIMMING = 16


@dataclass(frozen=True, kw_only=True)
class Measurements:
    renderer: str
    size_px: tuple[int, int]
    pixels_exact: bool
    cap_hz: float
    """The rate of flips sent back to back."""
    sync_on: bool
    follows_requests: bool
    flips_queued: bool
    refresh_verified: bool
    """Whether sync is on and the cap is the study's max_hz."""
    sweep: dict[float, Timing]

    @property
    def variable_refresh_works(self) -> bool:
        """Flips also follow requests when sync is off, and when a queue hides a fixed refresh."""
        return self.sync_on and self.follows_requests and not self.flips_queued


def probe_display(
    panel: Panel,
    study: Study,
    rates_hz: Sequence[float],
    *,
    seconds_per_rate: float,
    clock: Clock = time,
    advance: Advance = unwatched,
) -> Measurements:
    """The pause key stops it as Ctrl-C does."""
    probe = _Probe(panel, study, clock)
    probe.show(Cadence(60, 1, counted=False), _WARM_UP_S)  # a driver's first frames are tens of milliseconds late
    pixels_exact = panel.shows_exactly(probe.bar.profile(0))
    cap_s = _mean_period_s(probe.flip_periods_s([0] * _PROBE_FLIPS))
    # Waiting for the refresh absorbs idle time between flips. Slow work, which also caps the rate, does not.
    sync_on = _mean_period_s(probe.flip_periods_s([cap_s / 2] * _PROBE_FLIPS)) < 1.125 * cap_s
    verified = sync_on and abs(1 / cap_s / study.display.max_hz - 1) < _REFRESH_TOLERANCE
    follows, queued = (probe.follows_requests(cap_s), probe.queues_flips(cap_s)) if sync_on else (True, False)

    sweep = {}
    for done, rate_hz in enumerate(rates_hz, start=1):
        cadence = cadence_for(study, rate_hz, refresh_verified=verified)
        for _attempt in range(2):  # one passing hiccup does not condemn a display
            sweep[rate_hz] = judge_timing(probe.show(cadence, seconds_per_rate), cadence, study.timing)
            if not (sweep[rate_hz].mistimed and verified):
                break
        advance(done, len(rates_hz))
    return Measurements(
        renderer=panel.renderer,
        size_px=panel.size_px,
        pixels_exact=pixels_exact,
        cap_hz=round(1 / cap_s, 3),
        sync_on=sync_on,
        follows_requests=follows,
        flips_queued=queued,
        refresh_verified=verified,
        sweep=sweep,
    )


def _mean_period_s(periods_s: list[float]) -> float:
    """A mean, in which jitter cancels, of the periods that no stall has touched."""
    median_s = float(np.quantile(periods_s, 0.5, method="nearest"))
    return float(np.mean([period for period in periods_s if abs(period - median_s) <= median_s / 4]))


class _Probe:
    def __init__(self, panel: Panel, study: Study, clock: Clock) -> None:
        self._panel, self._study, self._clock = panel, study, clock
        heaviest = max(study.used_sets, key=lambda used: used.speed_deg_s * used.exposure_ms)
        self.bar = study.bar(*heaviest.cell, panel.size_px)

    def _heed_keys(self) -> None:
        if self._study.keys.pause in self._panel.key_presses():
            raise KeyboardInterrupt

    def show(self, cadence: Cadence, duration_s: float) -> FlipLog:
        flips = max(MIN_FRAMES, round(duration_s * cadence.rate_hz) + 1) * cadence.flips_per_frame

        def dim_bar(frame: int) -> Profile:
            profile = self.bar.profile(frame / cadence.rate_hz)
            return np.where(profile == 255, 0, (profile > 0) * (1 + profile // _DIMMING)).astype(np.uint8)

        def over(log: FlipLog) -> bool:
            self._heed_keys()
            return len(log.returned_s) >= flips

        tolerance_s = self._study.timing.tolerance_ms / 1000
        return play(
            self._panel, cadence, dim_bar, over, lead_in_s=_LEAD_IN_S, tolerance_s=tolerance_s, clock=self._clock
        )

    def flip_periods_s(self, idles_s: Sequence[float], *, period_s: float = 0) -> list[float]:
        """Flip black after each idle time, counted from the last flip's return, and no faster than `period_s`."""
        panel, clock = self._panel, self._clock
        with panel.undisturbed():
            for _ in range(3):  # every buffer of the swap chain
                panel.draw(None)
                panel.flip()
            returned_s = [clock.perf_counter()]
            for flip, idle_s in enumerate(idles_s, start=1):
                self._heed_keys()
                wait_until(clock, max(returned_s[-1] + idle_s, returned_s[0] + flip * period_s))
                panel.flip()
                returned_s.append(clock.perf_counter())
        periods_s: list[float] = np.diff(returned_s).tolist()
        return periods_s

    def follows_requests(self, cap_s: float) -> bool:
        """Ask for a period between one and two refreshes, which a fixed display can only give unevenly."""
        extra_s = min(cap_s, 1 / self._study.display.min_hz - cap_s) / 2
        extra_s = extra_s if extra_s > cap_s / 20 else cap_s / 2
        periods_s = np.array(self.flip_periods_s([0] * _PROBE_FLIPS, period_s=cap_s + extra_s))
        return bool(np.median(np.abs(periods_s - cap_s - extra_s)) < extra_s / 4)

    def queues_flips(self, cap_s: float) -> bool:
        """Rest, then flip twice. If flips wait for the screen, the second comes a whole refresh after the first."""
        idles_s = [idle for phase in range(_QUEUE_PHASES) for idle in ((2 + phase / _QUEUE_PHASES) * cap_s, 0)]
        return bool(np.median(self.flip_periods_s(idles_s)[1::2]) < 0.8 * cap_s)
