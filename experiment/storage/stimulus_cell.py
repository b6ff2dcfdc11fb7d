"""Describe a stimulus as data, and store that in the column `stimulus`.

The cell is a stored format, and not a message: data are pooled only where their cells are equal. So its wording never
changes, and only `decode_cell` reads it.
"""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

from experiment.study.pursuit import is_cued
from experiment.study.scenes import has_mean_gaps
from experiment.study.settings import Study
from experiment.variables import variable_of

_SEPARATOR = " / "
_WORDINGS = {
    "direction": "{}",
    "size_px": "{0[0]}x{0[1]} px",
    "width_deg": "{:.1f} deg wide",
    "averages_code_values": "code values",
    "gamma": "light at gamma {:g}",
    "luminance_table_crc32": "light by table {:08x}",
    "cycles_per_deg": "grating of {:g} cycles/deg",
    "image_sha256": "image {:.12}",
    "clips_sha256": "clips {:.12}",
    "edge_blur_deg": "edge blur {:g} deg",
    "bar_width_deg": "bar {:g} deg along",
    "bar_height_deg": "bar {:g} deg across",
    "gaze": "{}",
    "is_centred": "centred",
    "is_cued": "from a cue",
    "has_mean_gaps": "mean gaps",
    "gap_level": "gaps at {}",
    "jitter_at_hz": "jitter at {:g} Hz",
    "skipper_mode": "skipped in {} mode",
    "skipper_model_sha256": "by model {:.12}",
    "full_rates_hz": "up to {} Hz",
    "duration_s": "shown for {} s",
    "reference_hz": "against {} Hz",
    "is_dark_on_light": "dark on light",
    "levels": "levels {0[0]} on {0[1]}",
}
"""Any other key is written as key=value."""
_IMPLIED_PATTERNS = {"grating": " / grating of ", "image": " / image ", "bar": ""}
"""A cell does not name these patterns. Each is known by this text in it, and the bar by having neither."""


def describe_stimulus(study: Study, condition: str) -> dict[str, object]:
    """All that must agree for two sessions to have shown the same. What does not apply is left out."""
    display, procedure, source = study.display, study.procedure, study.source_of(condition)
    stimulus, table = source.stimulus, display.luminance_table
    levels = stimulus.bar_level, stimulus.background_level
    description = {
        "direction": stimulus.direction,
        "size_px": source.screen.size_px,
        "width_deg": source.screen.width_deg,
        "averages_code_values": not display.is_calibrated,
        "gamma": display.gamma,
        "luminance_table_crc32": table and zlib.crc32(repr(table).encode()),
        "pattern": stimulus.pattern,
        **source.description(),
        "gaze": None if stimulus.gaze == "free" else stimulus.gaze,
        "is_centred": stimulus.path == "centred",
        "is_cued": is_cued(study, condition),
        "has_mean_gaps": has_mean_gaps(study, condition),
        "gap_level": None if stimulus.gap_level == stimulus.background_level else stimulus.gap_level,
        **variable_of(study).description(study),
        "duration_s": procedure.duration_s,
        "reference_hz": procedure.reference_hz,
        "is_dark_on_light": stimulus.bar_level < stimulus.background_level,
        "levels": None if levels == (255, 0) else levels,
    }
    return {key: value for key, value in description.items() if value is not None and value is not False}


def encode_cell(description: Mapping[str, object]) -> str:
    return _SEPARATOR.join(
        _WORDINGS.get(key, f"{key}={{}}").format(value)
        for key, value in description.items()
        if not (key == "pattern" and value in _IMPLIED_PATTERNS)
    )


@dataclass(frozen=True)
class DecodedCell:
    """What the analysis needs to know of a stimulus. Another lab's text is a `setup` like any other."""

    setup: str
    """The cell without its levels. Conditions with one setup differ only in luminance and contrast."""
    pattern: str
    reference_hz: float | None


def decode_cell(cell: str) -> DecodedCell:
    setup = cell.partition(" / levels ")[0]
    named, reference = re.search(r" / pattern=(\S+)", setup), re.search(r" / against (\d+(?:\.\d+)?) Hz", setup)
    pattern = named[1] if named else next(name for name, sign in _IMPLIED_PATTERNS.items() if sign in setup)
    return DecodedCell(setup, pattern, float(reference[1]) if reference else None)
