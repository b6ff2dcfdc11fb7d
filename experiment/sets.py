"""A set is one pairing of speed and exposure, for which a threshold is measured."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StimulusSet:
    label: str
    speed_deg_s: float
    exposure_ms: float

    @property
    def cell(self) -> tuple[float, float]:
        return self.speed_deg_s, self.exposure_ms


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
