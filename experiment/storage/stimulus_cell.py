"""The column `stimulus`. It is a stored format and no message: data are pooled only where their cells are equal."""

import re
import zlib
from dataclasses import dataclass
from typing import Self

from experiment.study.pursuit import is_cued
from experiment.study.scenes import has_mean_gaps
from experiment.study.settings import Study

_BETWEEN_PARTS, _BEFORE_LEVELS = " / ", " / levels "
_GRATING = "grating of "
_REFERENCE = re.compile(r" / against (\d+(?:\.\d+)?) Hz")


@dataclass(frozen=True)
class StimulusCell:
    setup: str
    """Everything but the two levels."""
    levels: str
    """Empty for white on black."""

    @property
    def reference_hz(self) -> float | None:
        found = _REFERENCE.search(self.setup)
        return float(found[1]) if found else None

    @property
    def is_grating(self) -> bool:
        return _BETWEEN_PARTS + _GRATING in self.setup

    def encode(self) -> str:
        return self.setup + (self.levels and _BEFORE_LEVELS + self.levels)

    @classmethod
    def decode(cls, cell: str) -> Self:
        return cls(*cell.partition(_BEFORE_LEVELS)[::2])

    @classmethod
    def of(cls, study: Study, condition: str) -> Self:
        display, stimulus, procedure = study.display, study.stimulus_of(condition), study.procedure
        if display.luminance_table is not None:
            blur = f"light by table {zlib.crc32(repr(display.luminance_table).encode()):08x}"
        else:
            blur = "code values" if display.gamma is None else f"light at gamma {display.gamma:g}"
        size = f"{display.width_px}x{display.height_px} px / {display.geometry.width_deg:.1f} deg wide"
        levels = stimulus.bar_level, stimulus.background_level
        # The thesis's stimulus needs none of these.
        departures = {
            f"{_GRATING}{stimulus.cycles_per_deg:g} cycles/deg": stimulus.pattern == "grating",
            f"image {study.image_sha256.get(stimulus.image or '', '')[:12]}": stimulus.pattern == "image",
            f"edge blur {stimulus.edge_blur_deg:g} deg": stimulus.pattern == "bar" and stimulus.edge_blur_deg,
            stimulus.gaze: stimulus.gaze != "free",
            "from a cue": is_cued(study, condition),
            "mean gaps": has_mean_gaps(study, condition),
            f"gaps at {stimulus.gap_level}": stimulus.gap_level not in (None, stimulus.background_level),
            f"shown for {procedure.duration_s} s": procedure.duration_s,
            f"against {procedure.reference_hz} Hz": procedure.reference_hz,
            "dark on light": levels[0] < levels[1],
        }
        parts = [stimulus.direction, size, blur, *(text for text, applies in departures.items() if applies)]
        return cls(_BETWEEN_PARTS.join(parts), "" if levels == (255, 0) else "{} on {}".format(*levels))
