"""What skipping did to a clip, in words and numbers."""

import numpy as np

from critfps.model.plane import Model
from critfps.video.log import ClipLog
from critfps.video.reading import Clip
from critfps.video.skipping import Bits, smooth_constant_hz
from critfps.video.writing import SETTINGS


def summary_rows(
    clip: Clip, log: ClipLog, bits: Bits | None, model: Model, *, exposure_ms: float
) -> list[tuple[str, str]]:
    count = len(log.time_s)
    duration_s = log.time_s[-1] - log.time_s[0] + 1 / clip.capture_hz

    def share(chosen: np.typing.NDArray[np.bool]) -> str:
        return f"{chosen.sum()} ({chosen.mean():.1%}), {chosen.sum() / duration_s:.1f} Hz"

    retimed = "" if clip.capture_hz == clip.stored_hz else f" (stored at {clip.stored_hz:.5g} Hz)"
    rows = [
        ("Input frames", f"{count} in {duration_s:.3f} s, captured at {clip.capture_hz:.5g} Hz{retimed}"),
        ("Sent frames", share(log.sent)),
        ("  key", share(log.where("key"))),
        ("  regular", share(log.where("regular"))),
        ("Motion unknown", f"{(~log.known).sum()} frames ({(~log.known).mean():.1%})"),
    ]
    if log.known.any():
        rows += _rate_rows(log, model, exposure_ms)
    if bits is not None:
        constant = f"the lowest smooth constant rate, {smooth_constant_hz(log):.1f} Hz"
        if not (log.critical_hz[log.known] <= log.quantized_hz[log.known] + 1e-6).all():
            constant = f"a constant {smooth_constant_hz(log):.1f} Hz (no available rate is smooth throughout)"
        rows += [
            (
                "Bit rate",
                f"{bits.skipped / duration_s / 1000:.1f} kbit/s (x264 {SETTINGS['preset']}, QP {SETTINGS['qp']})",
            ),
            ("Bits saved", f"{_saving(bits.skipped, bits.full)} against the full rate"),
            ("", f"{_saving(bits.skipped, bits.constant)} against {constant}"),
        ]
    return rows


def _rate_rows(log: ClipLog, model: Model, exposure_ms: float) -> list[tuple[str, str]]:
    speeds, critical, rounded = (each[log.known] for each in (log.speed_deg_s, log.critical_hz, log.quantized_hz))
    measured = model.measured_range
    outside = (speeds < measured.speed_deg_s[0]) | (speeds > measured.speed_deg_s[1])
    outside |= not measured.exposure_ms[0] <= exposure_ms <= measured.exposure_ms[1]
    reachable = np.minimum(critical, rounded).mean()  # a rate out of reach is not rounded, only capped
    cost_hz = rounded.mean() - reachable
    rows = [
        ("Speed", f"median {np.median(speeds):.1f}, highest {speeds.max():.1f} deg/s"),
        ("Critical rate", f"mean {critical.mean():.1f}, highest {critical.max():.1f} Hz"),
        ("Rounded rate", f"mean {rounded.mean():.1f} Hz; rounding costs {cost_hz:.1f} Hz ({cost_hz / reachable:.1%})"),
    ]
    if outside.any():
        rows.append(("Extrapolated", f"{outside.sum()} frames lie outside the model's measured range"))
    return rows


def _saving(bits: int, baseline_bits: int) -> str:
    return f"{round(100 * (1 - bits / baseline_bits), 1) + 0:.1f}%"
