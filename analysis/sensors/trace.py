"""Read a light sensor's trace from WAV, or from a table of light with or without a time column."""

import io
import re
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from analysis.reading.columns.units import SECONDS_IN
from analysis.stats.cube import Floats
from critfps import InputError
from critfps.common.files import read_bytes
from critfps.common.tables.cells import LIMIT_BYTES, Row, Search, is_number, squeeze, to_number
from critfps.common.tables.reading import read_grid

_WAV_LIMIT_BYTES = 5 * LIMIT_BYTES
_TIME_HEADER = re.compile(r"(?:time|timestamp|t|elapsed|(?=seconds$))(|" + "|".join(SECONDS_IN) + ")")
_MIN_SAMPLES = 100


@dataclass(frozen=True)
class Trace:
    light: Floats
    sample_hz: float


def read_trace(path: Path, *, sample_hz: float | None = None, channel: int | None = None) -> Trace:
    """`channel` counts the WAV channels, or the table's columns other than time, from 1."""
    channels, stated_hz = _read_channels(path, sample_hz)
    count = channels.shape[1]
    if channel is None:
        # One live channel beside silent or identical ones is no choice.
        spreads = channels.std(axis=0)
        channel = 1 + int(spreads.argmax())
        others = (channels[:, other] for other in np.flatnonzero(spreads > spreads.max() / 10))
        if not all(np.array_equal(other, channels[:, channel - 1]) for other in others):
            raise InputError(
                f"{path} has {count} channels. Say which one is the sensor with --channel, from 1 to {count}."
            )
    if channel > count:
        raise InputError(f"{path} has no channel {channel}. Give --channel a number from 1 to {count}.")
    return Trace(channels[:, channel - 1], stated_hz)


def read_led_and_screen(path: Path, numbers: tuple[int, int], *, sample_hz: float | None = None) -> tuple[Trace, Trace]:
    """Two channels of one recording, counted as in `read_trace`."""
    channels, stated_hz = _read_channels(path, sample_hz)
    count = channels.shape[1]
    if count < 2:
        raise InputError(
            f"{path} has only one channel. Record the LED on the first and the screen's light on the second."
        )
    if max(numbers) > count or numbers[0] == numbers[1]:
        raise InputError(
            f"{path} has {count} channels. Give --led-channel and --screen-channel two different numbers "
            f"from 1 to {count}."
        )
    led, screen = (Trace(channels[:, number - 1], stated_hz) for number in numbers)
    return led, screen


def _read_channels(path: Path, sample_hz: float | None) -> tuple[Floats, float]:
    channels, stated_hz = _read_wav(path) if path.suffix.lower() == ".wav" else _read_table(path, sample_hz)
    if len(channels) < _MIN_SAMPLES:
        raise InputError(f"{path} has only {len(channels)} samples. Record the whole test sequence.")
    if not np.isfinite(channels).all():
        raise InputError(f"{path} holds samples that are not numbers. Export it again.")
    return channels, stated_hz


def _read_wav(path: Path) -> tuple[Floats, float]:
    data = read_bytes(path, what="sensor trace", limit_bytes=_WAV_LIMIT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # about recorders' own chunks
            sample_hz, samples = wavfile.read(io.BytesIO(data))
    except (ValueError, EOFError, struct.error, UnboundLocalError) as error:
        raise InputError(f"{path} is not a readable WAV file ({error}). Export it as uncompressed WAV.") from None
    return np.asarray(samples if samples.ndim > 1 else samples[:, None], float), float(sample_hz)


def _time_header(cell: str) -> re.Match[str] | None:
    return _TIME_HEADER.fullmatch(squeeze(cell))


def _start_score(cells: list[str]) -> int:
    """A header with a time column is the best start, and the first row of numbers the next best."""
    filled = [cell for cell in cells if cell]
    if len(filled) > 1 and any(map(_time_header, filled)):
        return 1000
    return len(filled) * all(map(is_number, filled))


def _read_table(path: Path, sample_hz: float | None) -> tuple[Floats, float]:
    grid = read_grid(path, Search(_start_score))
    rows, headers, body = grid.rows, grid.header, grid.body
    time = next(((place, match) for place, cell in enumerate(headers) if (match := _time_header(cell))), None)
    if time is None:
        if sample_hz is None or not rows:
            raise InputError(
                f"{path} has no time column. Add one with the header time_s, or give the sample rate with --sample-hz."
            )
        return _numbers(rows, [place for place, cell in enumerate(headers) if cell], len(headers), path), sample_hz
    place, match = time
    numeric = {other for _, cells in body[:_MIN_SAMPLES] for other, cell in enumerate(cells) if is_number(cell)}
    light_places = [other for other, header in enumerate(headers) if header and other != place and other in numeric]
    if not light_places:
        raise InputError(f"{path} has no column of numbers beside its time column. Export the sensor's channel too.")
    values = _numbers(body, [place, *light_places], len(headers), path)
    if sample_hz is not None or len(values) < _MIN_SAMPLES:
        return values[:, 1:], sample_hz or 1
    seconds_in_unit = SECONDS_IN.get(match[1])
    if seconds_in_unit is None:
        raise InputError(
            f"{path}: the column {headers[place]!r} does not name its unit. Rename it to time_s or time_ms."
        )
    return _resampled(values[:, 0] * seconds_in_unit, values[:, 1:], path)


def _numbers(rows: list[Row], places: list[int], width: int, path: Path) -> Floats:
    values = np.empty((len(rows), len(places)))
    for index, (line, cells) in enumerate(rows):
        try:
            values[index] = [to_number(cells[place]) for place in places]
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {line} is not a full row of numbers. Correct the row, or delete it."
            ) from None
        if any(cells[width:]):
            raise InputError(f"{path}, line {line} has more cells than the first row. Put decimal commas in quotes.")
    if not (is_finite := np.isfinite(values).all(axis=1)).all():
        line = rows[is_finite.argmin()][0]
        raise InputError(f"{path}, line {line} holds NaN or infinity. Correct the row, or delete it.")
    return values


def _resampled(times_s: Floats, channels: Floats, path: Path) -> tuple[Floats, float]:
    """A microcontroller's samples are not quite evenly spaced."""
    steps_s = np.diff(times_s)
    if not (steps_s > 0).all():
        raise InputError(
            f"{path}: the time does not rise after {times_s[(steps_s > 0).argmin()]:g} s. "
            "Export the times with more decimals, or give the sample rate with --sample-hz."
        )
    even_s = np.linspace(times_s[0], times_s[-1], len(times_s))
    resampled = np.column_stack([np.interp(even_s, times_s, channel) for channel in channels.T])
    return resampled, float(1 / steps_s.mean())
