"""Report the skipper's decisions: the summary table, and the CSV log with a row for each frame."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate
from operator import attrgetter
from pathlib import Path

from critfps.common.tables.writing import row_writer
from critfps.model.plane import Model
from critfps.skipper.decisions import Decision
from critfps.video.clip import Clip
from critfps.video.encoding import PRESET, EncoderSettings
from critfps.video.skipping import SkipResult

SummaryRows = list[tuple[str, str]]

_LOG_FORMAT_VERSION = 1
_LOG_NUMBER_COLUMNS = ("time_s", "speed_deg_s", "critical_hz", "quantized_hz")


class DecisionStatistics:
    """Running statistics in bounded memory. The speeds and rates are those of frames whose motion is known."""

    def __init__(self, model: Model, *, exposure_ms: float) -> None:
        self._range = model.measured_range
        self._is_exposure_outside = not self._range.exposure_ms[0] <= exposure_ms <= self._range.exposure_ms[1]
        self.kind_counts: Counter[str] = Counter()
        self._speed_histogram: Counter[float] = Counter()
        self._critical_sum_hz = self._rounded_sum_hz = self._reachable_sum_hz = 0.0
        self._highest_critical_hz = self._highest_rounded_hz = self._unknown_motion_hz = 0.0
        self._extrapolated_count = 0
        self.is_always_smooth = True

    def add(self, decision: Decision) -> None:
        self.kind_counts[decision.kind] += 1
        speed_deg_s, critical_hz, rounded_hz = decision.speed_deg_s, decision.critical_hz, decision.quantized_hz
        if speed_deg_s is None or critical_hz is None:
            self._unknown_motion_hz = rounded_hz
            return
        self._speed_histogram[round(speed_deg_s, 1 if speed_deg_s < 1000 else -1)] += 1
        self._critical_sum_hz += critical_hz
        self._rounded_sum_hz += rounded_hz
        self._reachable_sum_hz += min(critical_hz, rounded_hz)  # a rate above the capture rate is only capped
        self._highest_critical_hz = max(self._highest_critical_hz, critical_hz)
        self._highest_rounded_hz = max(self._highest_rounded_hz, rounded_hz)
        slowest_deg_s, fastest_deg_s = self._range.speed_deg_s
        self._extrapolated_count += self._is_exposure_outside or not slowest_deg_s <= speed_deg_s <= fastest_deg_s
        self.is_always_smooth &= critical_hz <= rounded_hz + 1e-6

    @property
    def unknown_count(self) -> int:
        return self.kind_counts.total() - self._speed_histogram.total()

    @property
    def smooth_constant_hz(self) -> float:
        """The rounded rate of the fastest motion that was measured, or the rate for unknown motion if none was."""
        return self._highest_rounded_hz or self._unknown_motion_hz

    def rate_rows(self) -> SummaryRows:
        count, speeds_deg_s = self._speed_histogram.total(), sorted(self._speed_histogram)
        if not count:
            return []
        cumulative_counts = accumulate(self._speed_histogram[speed] for speed in speeds_deg_s)
        median_deg_s = next(
            speed for speed, rank in zip(speeds_deg_s, cumulative_counts, strict=True) if 2 * rank >= count
        )
        extra_hz = self._rounded_sum_hz - self._reachable_sum_hz
        cost = f"rounding up adds {extra_hz / count:.1f} Hz ({extra_hz / self._reachable_sum_hz:.1%})"
        rows = [
            ("Speed", f"median {median_deg_s:.1f}, highest {speeds_deg_s[-1]:.1f} deg/s"),
            ("Critical rate", f"mean {self._critical_sum_hz / count:.1f}, highest {self._highest_critical_hz:.1f} Hz"),
            ("Rounded rate", f"mean {self._rounded_sum_hz / count:.1f} Hz; {cost}"),
        ]
        if self._extrapolated_count:
            rows.append(("Extrapolated", f"{self._extrapolated_count} frames lie outside the model's measured range."))
        return rows


def summary_rows(
    clip: Clip, statistics: DecisionStatistics, result: SkipResult, settings: EncoderSettings, *, auto_count: int | None
) -> SummaryRows:
    """`auto_count` is about how many frames auto mode would have sent, if another mode was used."""
    count, duration_s = statistics.kind_counts.total(), result.duration_s

    def share(chosen: int) -> str:
        return f"{chosen} ({chosen / count:.1%}), {chosen / duration_s:.1f} Hz"

    retimed = f" (stored at {clip.stored_hz:.5g} Hz)" if clip.is_retimed else ""
    rows = [("Input frames", f"{count} in {duration_s:.3f} s, captured at {clip.capture_hz:.5g} Hz{retimed}")]
    if clip.is_interlaced:
        rows.append(("Interlacing", "The video was deinterlaced, and each field became a frame."))
    rows += [
        ("Sent frames", share(count - statistics.kind_counts["skip"])),
        ("  key", share(statistics.kind_counts["key"])),
        ("  regular", share(statistics.kind_counts["regular"])),
    ]
    if result.extra_frame_count:
        rows.append(("Also sent", f"{result.extra_frame_count} skipped frames left while the source was late."))
    if auto_count is not None:
        rows.append(("With --mode auto", f"About {auto_count} frames ({auto_count / count:.1%}) would have been sent."))
    rows += [
        ("Motion unknown", f"{statistics.unknown_count} frames ({statistics.unknown_count / count:.1%})"),
        *statistics.rate_rows(),
    ]
    if result.bits is not None:
        encoder = f"{settings.name}, preset {PRESET}, QP {settings.qp}"
        rows += [
            ("Bit rate", f"{result.bits / duration_s / 1000:.1f} kbit/s ({encoder})"),
            *_savings_rows(statistics, result),
        ]
    if result.has_audio:
        rows.append(("Audio", "The audio was copied unchanged."))
    if result.lost_properties:
        rows.append(("Lost", f"The output lacks {', '.join(result.lost_properties)}."))
    return rows


def _savings_rows(statistics: DecisionStatistics, result: SkipResult) -> SummaryRows:
    constant = f"the lowest smooth constant rate, {statistics.smooth_constant_hz:.1f} Hz"
    if not statistics.is_always_smooth:
        constant = f"a constant {statistics.smooth_constant_hz:.1f} Hz (no available rate is smooth throughout)"
    baselines = (("Bits saved", result.full_rate_bits, "the full rate"), ("", result.constant_rate_bits, constant))
    # Adding 0 turns -0.0 into 0.0.
    return [
        (label, f"{round(100 * (1 - (result.bits or 0) / bits), 1) + 0:.1f}% against {name}")
        for label, bits, name in baselines
        if bits
    ]


@contextlib.contextmanager
def decision_log(path: Path, *, model_source: str) -> Iterator[Callable[[Decision], object]]:
    """Yield a function that writes one decision. Speed and critical rate are empty where the motion is unknown."""
    with path.open("w", encoding="utf-8", newline="") as file:
        write = row_writer(
            file, ("frame", *_LOG_NUMBER_COLUMNS, "decision", "model_source", "format_version"), decimals=9
        )
        yield lambda each: write(
            (each.frame, *attrgetter(*_LOG_NUMBER_COLUMNS)(each), each.kind, model_source, _LOG_FORMAT_VERSION)
        )
