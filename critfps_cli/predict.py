from pathlib import Path
from typing import Annotated

import typer

import critfps
from critfps.common.files import require_replaceable
from critfps.common.outputs import write_text
from critfps.model.plane import CAVEATS, rate_is, warn_of_other_reference
from critfps_cli.console import note, show, warn
from critfps_cli.options import Contrast, Coverage, Luminance, load_model_aloud, option


def predict(
    model: Annotated[
        str, typer.Argument(metavar="[MODEL]", help='A model.json, or "thesis" for the published model.')
    ] = "thesis",
    speed_deg_s: Annotated[float | None, option("V", "Speed of the motion, usually the fastest in view.")] = None,
    exposure_ms: Annotated[float | None, option("T", "The camera's exposure time.")] = None,
    coverage: Coverage = None,
    capture_hz: Annotated[float | None, option("F", "Also round up to a whole fraction of this camera rate.")] = None,
    c_header: Annotated[Path | None, option("FILE.h", "Write the model to this C header file.")] = None,
    luminance_cd_m2: Luminance = None,
    contrast: Contrast = None,
) -> None:
    """Print a model's critical frame rate."""
    loaded = load_model_aloud(model, luminance_cd_m2, contrast)
    if c_header is not None and c_header.suffix.lower() not in (".h", ".hpp"):
        raise critfps.InputError(f"{c_header}: --c-header needs a file name that ends in .h or .hpp.")
    require_replaceable(*filter(None, [c_header]), option="--c-header")
    if speed_deg_s is not None and exposure_ms is not None:
        rate_hz = loaded.critical_rate_hz(speed_deg_s=speed_deg_s, exposure_ms=exposure_ms, coverage=coverage)
        rounding = "" if capture_hz is None else f"\n{_rounding(rate_hz, capture_hz)}"
        show(f"{rate_hz:.2f} Hz{f' ({loaded.source} data)' if loaded.source in CAVEATS else ''}{rounding}")
        note(f"This is {rate_is(loaded)}.")
        if loaded.speed_hz_per_deg_s < 0:
            note("This model's rate falls with speed, so the slowest motion in view needs the most frames.")
        if capture_hz is not None:
            warn_of_other_reference(loaded, capture_hz)
    elif c_header is None or (speed_deg_s, exposure_ms, capture_hz) != (None, None, None):
        raise critfps.InputError(
            "Give both --speed-deg-s and --exposure-ms to predict a rate, or --c-header to export the model."
        )
    elif loaded.source in CAVEATS:
        warn(CAVEATS[loaded.source])
    if c_header is not None:
        write_text(c_header, critfps.c_header(loaded, coverage=coverage))
        note(f"Wrote {c_header}")


def _rounding(rate_hz: float, capture_hz: float) -> str:
    rounded_hz = critfps.quantized_rate_hz(rate_hz, capture_hz=capture_hz)
    if rate_hz > capture_hz:
        return f"{rounded_hz:.2f} Hz is the camera's highest rate: send every frame. People may still see a difference."
    return f"{rounded_hz:.2f} Hz rounded up: send 1 frame in {round(capture_hz / rounded_hz)}"
