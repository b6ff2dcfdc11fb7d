"""Measure how a display takes flips. Everything here is a software timestamp."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from experiment.display.pacing import Cadence, Clock, FlipLog, Panel, Profile, cadence_for, play, wait_until
from experiment.display.timing import MIN_FRAMES, judge_timing
from experiment.study import Study
from experiment.trials import Timing

_PROBE_FLIPS = 60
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
    variable_refresh_works: bool
    refresh_verified: bool
    """Whether sync is on and the cap is the study's max_hz."""
    sweep: dict[float, Timing]


def probe_display(
    panel: Panel,
    study: Study,
    rates_hz: Sequence[float],
    *,
    seconds_per_rate: float,
    clock: Clock = time,
    advance: Callable[[int, int], None] = lambda _done, _total: None,
) -> Measurements:
    screen = replace(study.display.geometry, width_px=panel.size_px[0], height_px=panel.size_px[1])
    heaviest = max(study.used_sets, key=lambda used: used.speed_deg_s * used.exposure_ms)
    bar = study.bar(heaviest.speed_deg_s, heaviest.exposure_ms, screen)

    def dim_bar(time_s: float) -> Profile:
        profile = bar.profile(time_s)
        return np.where(profile == 255, 0, (profile > 0) * (1 + profile // _DIMMING)).astype(np.uint8)

    def show(cadence: Cadence, duration_s: float) -> FlipLog:
        flips = max(MIN_FRAMES, round(duration_s * cadence.rate_hz) + 1) * cadence.flips_per_frame
        return play(
            panel,
            cadence,
            lambda frame: dim_bar(frame / cadence.rate_hz),
            lambda log: len(log.returned_s) >= flips,
            lead_in_s=_LEAD_IN_S,
            tolerance_s=study.timing.tolerance_ms / 1000,
            clock=clock,
        )

    pixels_exact = panel.shows_exactly(bar.profile(0))
    show(Cadence(60, 1, counted=False), _WARM_UP_S)  # a driver's first frames are tens of milliseconds late
    cap_s = _mean_period_s(_flip_periods_s(panel, clock, idle_s=0))
    # Waiting for the refresh absorbs idle time between flips. Slow work, which also caps the rate, does not.
    idle_s = cap_s / 2
    sync_on = _mean_period_s(_flip_periods_s(panel, clock, idle_s=idle_s)) < cap_s + idle_s / 4
    verified = sync_on and abs(1 / cap_s / study.display.max_hz - 1) < _REFRESH_TOLERANCE
    variable = sync_on and _follows_requests(panel, clock, cap_s, study.display.min_hz)

    sweep = {}
    for done, rate_hz in enumerate(rates_hz, start=1):
        cadence = cadence_for(study, rate_hz, refresh_verified=verified)
        for _attempt in range(2):  # one passing hiccup does not condemn a display
            sweep[rate_hz] = judge_timing(show(cadence, seconds_per_rate), cadence, study.timing)
            if not (sweep[rate_hz].mistimed and verified):
                break
        advance(done, len(rates_hz))
    return Measurements(
        renderer=panel.renderer,
        size_px=panel.size_px,
        pixels_exact=pixels_exact,
        cap_hz=round(1 / cap_s, 3),
        sync_on=sync_on,
        variable_refresh_works=variable,
        refresh_verified=verified,
        sweep=sweep,
    )


def _flip_periods_s(panel: Panel, clock: Clock, *, idle_s: float = 0, period_s: float = 0) -> list[float]:
    """Flip black, no sooner than `idle_s` after the last flip returned and `period_s` after it was due."""
    returned_s: list[float] = []
    with panel.undisturbed():
        for _ in range(3):  # every buffer of the swap chain
            panel.draw(None)
            panel.flip()
        start_s = clock.perf_counter()
        for flip in range(_PROBE_FLIPS + 1):
            wait_until(clock, max(clock.perf_counter() + idle_s, start_s + flip * period_s))
            panel.flip()
            returned_s.append(clock.perf_counter())
    periods_s: list[float] = np.diff(returned_s).tolist()
    return periods_s


def _mean_period_s(periods_s: list[float]) -> float:
    """A mean, in which jitter cancels, of the periods that no stall has touched."""
    median_s = float(np.quantile(periods_s, 0.5, method="nearest"))
    return float(np.mean([period for period in periods_s if abs(period - median_s) <= median_s / 4]))


def _follows_requests(panel: Panel, clock: Clock, cap_s: float, floor_hz: float) -> bool:
    """Ask for a period between one and two refreshes, which a fixed display can only give unevenly."""
    extra_s = min(cap_s, 1 / floor_hz - cap_s) / 2
    extra_s = extra_s if extra_s > cap_s / 20 else cap_s / 2
    periods_s = np.array(_flip_periods_s(panel, clock, period_s=cap_s + extra_s))
    return bool(np.median(np.abs(periods_s - cap_s - extra_s)) < extra_s / 4)
