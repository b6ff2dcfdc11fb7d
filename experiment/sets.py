"""A set is one pairing of speed and exposure, for which a threshold is measured.

The exposure is a fixed time or a shutter angle, which is a share of the frame period. The other of the two is 0.
"""

from dataclasses import dataclass
from typing import Any

Cell = tuple[float, float, float]
"""A set's speed, exposure time and shutter angle: one cell of the design."""
UNKNOWN_SPEED = -1.0
NOMINAL_RATE_HZ = 50.0
"""Where no rate is known, a shutter angle counts as its exposure at this one, which is a usual threshold."""


def exposure_at_ms(rate_hz: Any, exposure_ms: Any, shutter_deg: Any) -> Any:
    """Takes numbers or arrays."""
    return exposure_ms + 1000 * shutter_deg / 360 / rate_hz


@dataclass(frozen=True)
class StimulusSet:
    label: str
    speed_deg_s: float
    """A clip's may be `UNKNOWN_SPEED`."""
    exposure_ms: float
    shutter_deg: float = 0.0

    @property
    def cell(self) -> Cell:
        return self.speed_deg_s, self.exposure_ms, self.shutter_deg

    def exposure_at_ms(self, rate_hz: float) -> float:
        return float(exposure_at_ms(rate_hz, self.exposure_ms, self.shutter_deg))

    def settings(self) -> dict[str, float]:
        """As a study file gives it."""
        exposure = {"shutter_deg": self.shutter_deg} if self.shutter_deg else {"exposure_ms": self.exposure_ms}
        return {"speed_deg_s": self.speed_deg_s, **exposure}


def describe_set(speed_deg_s: float, exposure_ms: float, shutter_deg: float = 0) -> str:
    """A value that is negative or NaN is not known, and is left out."""
    speed = f"{speed_deg_s:g} deg/s" * bool(speed_deg_s >= 0)
    return ", ".join(filter(None, [speed, describe_exposure(exposure_ms, shutter_deg)]))


def describe_exposure(exposure_ms: float, shutter_deg: float, *, is_short: bool = False) -> str:
    if shutter_deg > 0:
        return f"{shutter_deg:g}°" if is_short else f"{shutter_deg:g}° shutter"
    return f"{exposure_ms:g} ms" if exposure_ms >= 0 else ""


_EXPOSURES_MS = (5.0, 10.0, 15.0, 20.0, 25.0)
# Bachhuber (2019), table 5.1. Labels differ by case alone: never fold them or use them as file names.
_LABELS_BY_SPEED_DEG_S = {
    72.5: "JKLMN",
    48.3: "AOBPC",
    36.3: "QRSTU",
    24.2: "DVEWF",
    18.1: "XYZab",
    12.1: "cdefg",
    6.0: "GhHiI",
}
THESIS_SETS = {
    label: StimulusSet(label, speed_deg_s, exposure_ms)
    for speed_deg_s, labels in _LABELS_BY_SPEED_DEG_S.items()
    for label, exposure_ms in zip(labels, _EXPOSURES_MS, strict=True)
}
THESIS_LABELS = {each.cell: label for label, each in THESIS_SETS.items()}
THESIS_BLOCKS = ("ABCD", "EFGHI")
# The thesis gives only the sizes of these blocks. We mix speeds within each, to keep block bias low.
THESIS_FULL_BLOCKS = ("JREg", "KSWG", "LTFh", "MUXH", "NDYi", "AVZI", "OQae", "BCbc", "Pdf")
