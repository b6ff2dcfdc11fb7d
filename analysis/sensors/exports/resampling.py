"""Turn an export's rows into evenly spaced samples: by linear interpolation, or by a zero-order hold for changes."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.sensors.exports.columns import Column
from analysis.sensors.exports.preamble import RATE_TOLERANCE, same_rate
from analysis.sensors.exports.table import ExportTable
from analysis.sensors.exports.timebase import (
    GAP_IN_STEPS,
    rate_without_clock_hz,
    require_same_rate,
    row_times_s,
    time_columns,
)
from critfps import InputError
from stimuli.luminance import Floats

Gaps = tuple[tuple[float, float], ...]

_MIN_SAMPLES = 100
_MAX_SAMPLES = 36_000_000  # an hour of held changes
_HELD_HZ = 10_000  # a change is placed to 0.1 ms, and a frame at 1000 Hz still has ten samples
_HELD_TAIL_S = 1.0  # the last row is a change too, and only a level after it shows that
# Some analysers write a row just before each change as well. Sampled light changes far less often.
_CHANGED_SHARE = 0.4
_SHORTEST_GAP_S = 0.002  # an edge in a shorter one is still placed to 1 ms
_FINE_STAMP_S = 0.00101  # whole milliseconds place a row well enough
_COARSE_SHARE = 0.1  # of the rows: if fewer share a time, that is chance
# A computer stamps a serial port's lines as they arrive, in bunches that are some tens of milliseconds apart.
_BUNCHED_STEP_SHARE = 0.25  # of the mean step
_LONGEST_BUNCH_S = 0.1


@dataclass(frozen=True)
class EvenSamples:
    lights: list[Floats]
    sample_hz: float
    gaps_s: Gaps = ()
    is_held: bool = False


def resample(table: ExportTable, channels: list[Column], given_hz: float | None) -> EvenSamples:
    lights = [channel.values for channel in channels]
    of_changes = _has_rows_of_changes(table, channels)
    if not of_changes:
        require_enough_samples(len(table.lines), str(table.path))
    if not time_columns(table):
        return EvenSamples(lights, rate_without_clock_hz(table, given_hz))
    times_s = row_times_s(table, given_hz, of_changes=of_changes)
    if of_changes:
        _require_within_limit(times_s, _HELD_HZ, table)
        return EvenSamples([_zero_order_hold(times_s, light) for light in lights], _HELD_HZ, is_held=True)
    firsts = _bunch_starts(times_s)
    sizes = np.diff(firsts, append=len(times_s))
    is_coarse = (sizes[:-1] > 1) & (np.diff(times_s[firsts]) > _FINE_STAMP_S)
    if sizes[:-1][is_coarse].sum() > _COARSE_SHARE * len(times_s):
        return EvenSamples(lights, _rate_under_coarse_stamps_hz(times_s, firsts, table, given_hz))
    samples = _interpolated(_spread_repeats(times_s), lights, table)
    require_same_rate(str(table.path), samples.sample_hz, given_hz)
    if (stated_hz := table.preamble.rate_hz) and not same_rate(stated_hz, samples.sample_hz):
        warnings.warn(
            f"{table.path} states {stated_hz:.6g} Hz, but its times give {samples.sample_hz:.6g} Hz. "
            "The times were used.",
            stacklevel=1,
        )
    return samples


def require_enough_samples(count: int, origin: str) -> None:
    if count < _MIN_SAMPLES:
        raise InputError(f"{origin} has only {count} samples. Record the whole test sequence.")


def _has_rows_of_changes(table: ExportTable, chosen: list[Column]) -> bool:
    """Whether it is a logic analyser's list of transitions: two levels, changing in most rows, at uneven times."""
    digital = [
        column
        for column in table.columns
        if column.is_channel and np.isin(column.values, (column.values.min(), column.values.max())).all()
    ]
    if not time_columns(table) or not set(chosen) <= set(digital):
        return False
    is_changed = np.any([np.diff(column.values) != 0 for column in digital], axis=0)
    steps = np.diff(time_columns(table)[0].values)
    is_even = len(steps) >= _MIN_SAMPLES and np.ptp(steps) <= RATE_TOLERANCE * steps.mean()
    return bool(is_changed.mean() >= _CHANGED_SHARE and not is_even)


def _require_within_limit(times_s: Floats, sample_hz: float, table: ExportTable) -> None:
    if times_s[-1] * sample_hz > _MAX_SAMPLES:
        raise InputError(
            f"{table.path} lasts {times_s[-1]:.6g} s, and the limit is {_MAX_SAMPLES / sample_hz:.6g} s at its rate. "
            f"Check the unit of its times, or cut it into parts. Its longest pause is after line "
            f"{table.lines[np.diff(times_s).argmax()]}."
        )


def _zero_order_hold(times_s: Floats, levels: Floats) -> Floats:
    even_s = np.arange(round((times_s[-1] + _HELD_TAIL_S) * _HELD_HZ)) / _HELD_HZ
    states_s = np.diff(times_s[1:][np.diff(levels) != 0])
    if not (states_s < 1 / _HELD_HZ).any():
        return np.asarray(levels[np.searchsorted(times_s, even_s + 0.5 / _HELD_HZ, "right") - 1])
    # Pulses that are shorter than a sample would beat with the samples, so each sample is their mean.
    bounds_s = np.append(times_s, even_s[-1])
    areas = np.concatenate([[0], np.cumsum((levels - levels[0]) * np.diff(bounds_s))])
    return np.asarray(levels[0] + np.diff(np.interp(even_s, bounds_s, areas)) * _HELD_HZ)


def _bunch_starts(times_s: Floats) -> NDArray[np.intp]:
    """The indices of the rows that do not share their time with the one before."""
    steps_s = np.diff(times_s)
    is_long = steps_s > _BUNCHED_STEP_SHARE * steps_s.mean()
    is_bunched = is_long.mean() < 0.5 and np.median(steps_s[is_long]) < _LONGEST_BUNCH_S
    return np.flatnonzero(np.append(True, is_long if is_bunched and is_long.sum() >= _MIN_SAMPLES else steps_s > 0))


def _rate_under_coarse_stamps_hz(
    times_s: Floats, firsts: NDArray[np.intp], table: ExportTable, given_hz: float | None
) -> float:
    """The given or stated rate, if the times fit it. Times that many rows share can refute a rate, but not give one."""
    firsts = firsts[1:] if len(firsts) > 2 else firsts  # the first bunch is cut short
    stamps_s = times_s[firsts]
    line = np.polynomial.Polynomial.fit(firsts, stamps_s, 1)
    mean_hz, steps_s = float(1 / line.deriv()(0)), np.diff(stamps_s)
    usual_s = np.quantile(steps_s, 1 - _COARSE_SHARE, weights=np.diff(firsts), method="inverted_cdf")
    slack_s = np.maximum(np.maximum(np.append(steps_s, 0), np.append(0, steps_s)), usual_s)
    if (abs(stamps_s - line(firsts)) > slack_s).any():
        raise InputError(
            f"{table.path}: many rows share a time, and the rows are not evenly spaced (see line "
            f"{table.lines[firsts[steps_s.argmax() + 1]]}). Record again, with each sample's own time in microseconds."
        )
    tolerance = RATE_TOLERANCE + float(usual_s) / times_s[-1]
    for rate_hz in [given_hz] if given_hz else table.preamble.rates_hz:
        if abs(rate_hz / mean_hz - 1) <= tolerance:
            return rate_hz
    raise InputError(
        f"{table.path}: many rows share a time, as near line {table.lines[firsts[-1] - 1]}. Export the times with more "
        f"decimals. If the samples are evenly spaced, give their rate with --sample-hz {mean_hz:.5g}, which is their "
        "mean rate."
    )


def _spread_repeats(times_s: Floats) -> Floats:
    """Rows that share a rounded time are spread over the time until the next."""
    stamps_s, firsts, sizes = np.unique(times_s, return_index=True, return_counts=True)
    if len(stamps_s) == len(times_s):
        return times_s
    steps_s = np.diff(stamps_s)
    widths_s = np.minimum(np.append(steps_s, steps_s[-1]), max(_FINE_STAMP_S, float(np.median(steps_s))))
    ranks = np.arange(len(times_s)) - np.repeat(firsts, sizes)
    return np.asarray(times_s + ranks * np.repeat(widths_s / sizes, sizes))


def _interpolated(times_s: Floats, lights: list[Floats], table: ExportTable) -> EvenSamples:
    """A microcontroller's samples are not quite evenly spaced, and now and then it stalls."""
    steps_s = np.diff(times_s)
    gaps = np.flatnonzero(steps_s > max(GAP_IN_STEPS * float(np.median(steps_s)), _SHORTEST_GAP_S) * 1.001)
    sample_hz = float(1 / np.delete(steps_s, gaps).mean())
    _require_within_limit(times_s, sample_hz, table)
    even_s = np.arange(round(times_s[-1] * sample_hz) + 1) / sample_hz
    # A slope across a gap would hide a switch. As a step in its middle, the switch is found, and then left out.
    places, middles_s = np.repeat(gaps + 1, 2), np.repeat(times_s[gaps] + steps_s[gaps] / 2, 2)
    sides = np.column_stack([gaps, gaps + 1]).ravel()
    known_s = np.insert(times_s, places, middles_s)
    lights = [np.interp(even_s, known_s, np.insert(light, places, light[sides])) for light in lights]
    if len(gaps):
        warnings.warn(
            f"{table.path} has no samples for {1000 * steps_s.max():.0f} ms after line {table.lines[steps_s.argmax()]}"
            + (f", the longest of {len(gaps)} gaps." if len(gaps) > 1 else "."),
            stacklevel=1,
        )
    return EvenSamples(lights, sample_hz, tuple(zip(times_s[gaps].tolist(), times_s[gaps + 1].tolist(), strict=True)))
