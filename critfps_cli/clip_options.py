"""The options that describe a clip and a model, for the commands that skip frames."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import critfps
from critfps.model.checks import positive
from critfps_cli.console import note, warn
from critfps_cli.options import option

if TYPE_CHECKING:
    from critfps.video.clip import Clip
    from critfps.video.signals import StopRequest
    from critfps.video.viewing import ViewingConditions

ExposureMs = Annotated[
    float | None,
    option("T", "The camera's exposure time. If you leave it out, a short and therefore safe time is assumed."),
]
PixelsPerDegree = Annotated[
    float | None, option("P", "How many of the video's pixels fill one degree of the viewer's sight.")
]
ScreenWidthCm = Annotated[
    float | None,
    option("W", "The width at which the video is shown. With --distance-cm, it replaces --pixels-per-degree."),
]
DistanceCm = Annotated[float | None, option("D", "The distance from the viewer to the screen.")]
CaptureHz = Annotated[
    float | None, option("F", "The camera's true frame rate. Give it for slow motion and for image sequences.")
]
ModelName = Annotated[str, option("MODEL", 'The path of a model.json, or "thesis" for the published model.')]
OffsetHz = Annotated[float, option("F", "Add this to the critical rate.")]
AssumedSpeedDegS = Annotated[
    float | None,
    option(
        "V",
        "The highest speed that you expect. It is assumed while the motion is unknown. "
        "Without it, such frames are sent at the full rate.",
    ),
]
MinGapMs = Annotated[float, option("T", "Send no key frame sooner than this after another frame.")]
MaxGapMs = Annotated[float, option("T", "In auto and greedy mode, send a frame this often while nothing changes.")]

_PASSED_ON = ("offset_hz", "coverage", "min_gap_ms", "max_gap_ms", "assumed_speed_deg_s")  # to ViewingConditions


def clip_and_viewing(
    video: Path,
    model: critfps.Model,
    options: Mapping[str, Any],
    *,
    stop: "StopRequest | None" = None,
    is_live: bool = False,
) -> tuple["Clip", "ViewingConditions"]:
    """`options` are the command's, which has all of those above. `stop` and `is_live` are for `inspect_clip`."""
    from critfps.video.clip import inspect_clip
    from critfps.video.viewing import ViewingConditions

    size = [options[name] for name in ("pixels_per_degree", "screen_width_cm", "distance_cm")]
    _pixels_per_degree(*size, width_px=1)  # missing options are named now, because opening a pipe may take long
    clip = inspect_clip(video, options["capture_hz"], stop=stop, is_live=is_live)
    return clip, ViewingConditions(
        model=model,
        pixels_per_degree=_pixels_per_degree(*size, width_px=clip.display_width_px),
        exposure_ms=true_or_short_exposure_ms(options["exposure_ms"], model, clip.capture_hz),
        **{name: options[name] for name in _PASSED_ON},
    )


def true_or_short_exposure_ms(exposure_ms: float | None, model: critfps.Model, capture_hz: float) -> float:
    """The user's exposure time, or else the short end of the model's range, which asks for the most frames."""
    period_ms = 1000 / capture_hz
    if exposure_ms is None:
        exposure_ms = min(model.measured_range.exposure_ms[0], period_ms)
        note(f"A short exposure time of {exposure_ms:.3g} ms is assumed. Give the true one with --exposure-ms.")
    elif exposure_ms > 1.01 * period_ms:
        warn(f"A camera at {capture_hz:.5g} Hz cannot expose for {exposure_ms:g} ms. Check --exposure-ms.")
    return exposure_ms


def _pixels_per_degree(
    pixels_per_degree: float | None, screen_width_cm: float | None, distance_cm: float | None, *, width_px: float
) -> float:
    """The user's pixels per degree, or those of a video `width_px` wide that fills the screen's width."""
    if pixels_per_degree is not None and screen_width_cm is None and distance_cm is None:
        return positive("--pixels-per-degree", pixels_per_degree)
    if pixels_per_degree is not None or screen_width_cm is None or distance_cm is None:
        raise critfps.InputError(
            "Say how large the video looks. Give either --pixels-per-degree, or both --screen-width-cm and "
            "--distance-cm."
        )
    half_width_cm = positive("--screen-width-cm", screen_width_cm) / 2
    angle_deg = 2 * math.degrees(math.atan2(half_width_cm, positive("--distance-cm", distance_cm)))
    return width_px / positive("The viewing angle", angle_deg)
