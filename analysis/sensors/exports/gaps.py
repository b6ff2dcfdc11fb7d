"""Keep what a log did not record out of the results."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.sensors.delay import Delays
from analysis.sensors.trace import Trace
from critfps import InputError
from critfps.common.notes import NoteKind

_REACH_S = 0.04  # an edge is timed against the steady light on both sides, so a gap there shifts it too
_NEAR_FLICKER_S = 0.1  # a frame at 10 Hz
_FLICKER_SHARE = 0.5  # of the light's range


class Unrecorded(NoteKind):
    GAP = "the trace has a gap there"


def without_events_in_gaps(delays: Delays, led: Trace, origin: Path) -> Delays:
    """An event is missed if the LED or the screen changed in a gap, or beside one."""
    if not led.gaps_s:
        return delays
    starts_s, ends_s = np.array(led.gaps_s).T
    edges_s = np.array([delays.event_times_s, delays.event_times_s + delays.delays_ms / 1000])
    begun, over = (np.searchsorted(bounds_s, edges_s) for bounds_s in (starts_s - _REACH_S, ends_s + _REACH_S))
    is_lost = np.logical_or(*(begun > over))
    reasons = [Unrecorded.GAP() if lost else reason for lost, reason in zip(is_lost, delays.reasons, strict=True)]
    if all(reasons):
        raise InputError(f"{origin}: every event that could be timed falls in a gap. Record again without gaps.")
    return replace(delays, delays_ms=np.where(is_lost, np.nan, delays.delays_ms), reasons=reasons)


def require_unbroken_flicker(trace: Trace, origin: Path) -> None:
    """A gap in a burst would pass for a mistimed frame. Between bursts, it does no harm."""
    least = _FLICKER_SHARE * np.ptp(trace.light)
    for start_s, end_s in trace.gaps_s:
        first, last = (round(at_s * trace.sample_hz) for at_s in (start_s - _NEAR_FLICKER_S, end_s + _NEAR_FLICKER_S))
        if np.ptp(trace.light[max(first, 0) : last]) > least:
            raise InputError(
                f"{origin} has no samples for {1000 * (end_s - start_s):.0f} ms at {start_s:.3f} s, while the light "
                "flickers. Record again without gaps."
            )
