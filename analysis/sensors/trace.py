"""Read a light sensor's trace from WAV, or from an instrument's table of samples."""

import io
import struct
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from analysis.sensors.exports.channels import ChannelChoice, Channels
from analysis.sensors.exports.columns import Column
from analysis.sensors.exports.resampling import Gaps, require_enough_samples, resample
from analysis.sensors.exports.table import read_export
from analysis.sensors.exports.timebase import require_same_rate, time_columns
from critfps import InputError
from critfps.common.files import read_bytes
from critfps.common.tables.cells import LIMIT_BYTES
from stimuli.luminance import Floats

_WAV_LIMIT_BYTES = 5 * LIMIT_BYTES
_Chooser = Callable[[Channels], list[Column]]


@dataclass(frozen=True)
class Trace:
    light: Floats
    sample_hz: float
    name: str = ""
    """The header of its column."""
    gaps_s: Gaps = ()
    """The start and end of each time in which nothing was recorded. The light there is filled in."""
    is_held: bool = False
    """The file has a row for each change, and was resampled at `sample_hz`."""

    @property
    def duration_s(self) -> float:
        return len(self.light) / self.sample_hz

    @property
    def sampling(self) -> str:
        return "with a row for each change" if self.is_held else f"sampled at {self.sample_hz:.6g} Hz"


def read_trace(path: Path, *, sample_hz: float | None = None, channel: ChannelChoice | None = None) -> Trace:
    """`channel` is a header's name, or counts the WAV channels or the table's columns other than time from 1."""

    def choose(channels: Channels) -> list[Column]:
        return [channels.only_active("--channel")] if channel is None else channels.choose({"--channel": channel})

    return _read(path, sample_hz, choose)[0]


def read_led_and_screen(
    path: Path, choices: tuple[ChannelChoice, ChannelChoice], *, sample_hz: float | None = None
) -> tuple[Trace, Trace]:
    """Two channels of one recording, chosen as in `read_trace`."""

    def choose(channels: Channels) -> list[Column]:
        if len(channels.all) < 2:
            raise InputError(
                f"{path} has only one channel. Put the LED on the first and the screen's light on the second. "
                "If the instrument saves a table for each channel, paste the two side by side."
            )
        return channels.choose({"--led-channel": choices[0], "--screen-channel": choices[1]})

    led, screen = _read(path, sample_hz, choose)
    return led, screen


def _read(path: Path, given_hz: float | None, choose: _Chooser) -> list[Trace]:
    return (_read_wav if path.suffix.lower() == ".wav" else _read_table)(path, given_hz, choose)


def _read_wav(path: Path, given_hz: float | None, choose: _Chooser) -> list[Trace]:
    data = read_bytes(path, what="sensor trace", limit_bytes=_WAV_LIMIT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # about recorders' own chunks
            sample_hz, samples = wavfile.read(io.BytesIO(data))
    except (ValueError, EOFError, struct.error, UnboundLocalError) as error:
        raise InputError(f"{path} is not a readable WAV file ({error}). Export it as uncompressed WAV.") from None
    require_same_rate(str(path), sample_hz, given_hz)
    require_enough_samples(len(samples), str(path))
    if not np.isfinite(samples).all():
        raise InputError(f"{path} holds samples that are not numbers. Export it again.")
    columns = [Column(np.asarray(own, float), is_wav_channel=True) for own in samples.reshape(len(samples), -1).T]
    return [Trace(column.values, float(sample_hz)) for column in choose(Channels(path, columns, has_given_rate=False))]


def _read_table(path: Path, given_hz: float | None, choose: _Chooser) -> list[Trace]:
    table = read_export(path)
    if table.preamble.in_decibels:
        raise InputError(
            f"{path} says that its samples are in dB, which has lost their sign. "
            "Export them on a linear scale, or as WAV."
        )
    chosen = choose(Channels(path, table.columns, has_given_rate=given_hz is not None))
    for column in (*time_columns(table)[:1], *chosen):
        table.require_numbers(column)
    samples = resample(table, chosen, given_hz)
    return [
        Trace(light, samples.sample_hz, column.name, samples.gaps_s, samples.is_held)
        for light, column in zip(samples.lights, chosen, strict=True)
    ]
