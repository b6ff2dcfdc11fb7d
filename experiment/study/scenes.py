"""What a study shows under each condition, and how bright that is."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from critfps import InputError
from experiment.study.settings import Stimulus, Study
from stimuli.bar import Bar
from stimuli.grating import Grating
from stimuli.motion import Motion, Pattern
from stimuli.scene import Scene

_LEAST_LEGIBLE_STEP = 70


def scene_of(
    study: Study, condition: str, speed_deg_s: float, exposure_ms: float, size_px: tuple[int, int] | None = None
) -> Scene:
    """Given the real framebuffer's size, degrees stay true even where a pilot's differs from the study's."""
    stimulus, screen, transfer = study.stimulus_of(condition), study.display.geometry, study.display.transfer
    if size_px:
        screen = replace(screen, width_px=size_px[0], height_px=size_px[1])
    motion = Motion(screen, speed_deg_s, exposure_ms, stimulus.direction)
    pattern: Pattern
    if stimulus.pattern == "image":
        from stimuli.pan import Pan
        from stimuli.picture import fitted_picture

        pattern = Pan(motion, fitted_picture(study.picture(stimulus), screen.size_px), transfer)
    elif stimulus.pattern == "grating":
        pattern = Grating(motion, stimulus.cycles_per_deg, transfer, stimulus.bar_level, stimulus.background_level)
    else:
        pattern = Bar(motion, transfer, stimulus.bar_level, stimulus.background_level, stimulus.edge_blur_deg)
    ink, background = ink_level(stimulus), stimulus.background_level
    return Scene(pattern, motion, transfer, stimulus.gaze, background, (min(ink, background), max(ink, background)))


def ink_level(stimulus: Stimulus) -> int:
    """The level of text and marks: the pattern's own, so that the eyes stay adapted, unless that is hard to read."""
    background = stimulus.background_level
    if abs(stimulus.bar_level - background) >= _LEAST_LEGIBLE_STEP:
        return stimulus.bar_level
    return background + (_LEAST_LEGIBLE_STEP if background < 128 else -_LEAST_LEGIBLE_STEP)


def heaviest_condition(study: Study) -> str:
    """The one whose frames take longest to compute and draw."""

    def cost(name: str) -> tuple[int, float, bool]:
        stimulus = study.stimulus_of(name)
        weight = ("bar", "grating", "image").index(stimulus.pattern)
        if stimulus.pattern == "image":
            from stimuli.picture import fitted_picture

            weight += fitted_picture(study.picture(stimulus), study.display.geometry.size_px).ndim
        return weight, stimulus.edge_blur_deg, stimulus.gaze != "free"

    return max(study.condition_names, key=cost)


def photometry(study: Study, condition: str) -> tuple[float | None, float | None]:
    """The brighter level's luminance in cd/m², and Michelson's contrast, as far as the study file can tell them."""
    display, stimulus = study.display, study.stimulus_of(condition)
    if stimulus.pattern == "image" or (display.gamma is None and display.luminance_table is None):
        return None, None
    black, peak = display.black_cd_m2 or 0.0, display.peak_cd_m2
    if table := display.luminance_table:
        black, peak = table[0][1], table[-1][1]
    levels = sorted((stimulus.background_level, stimulus.bar_level))
    dark, bright = (black + ((peak or 1) - black) * display.transfer.light_of(levels)).tolist()
    return bright if peak else None, (bright - dark) / (bright + dark)


def needs_adapting(study: Study, before: str | None, after: str) -> bool:
    """`before` is None at the start, when the eyes are adapted to the room."""

    def lighting(name: str) -> tuple[object, ...]:
        stimulus = study.stimulus_of(name)
        return stimulus.pattern, stimulus.image, stimulus.bar_level, stimulus.background_level

    others = study.condition_names if before is None else [before]
    return study.design.adapt_s > 0 and any(lighting(other) != lighting(after) for other in others)


def require_drawable(study: Study, speeds_deg_s: Sequence[float], lowest_hz: float) -> None:
    """A grating is a series of samples in space and in time, and each can be too coarse for it."""
    for stimulus in study.stimuli.values():
        if stimulus.pattern != "grating":
            continue
        if stimulus.cycles_per_deg >= (limit := study.display.geometry.pixels_per_degree / 2):
            raise InputError(
                f"This screen cannot show {stimulus.cycles_per_deg:g} cycles per degree. Its pixels allow fewer than "
                f"{limit:.3g}. Lower cycles_per_deg, or move the participant further away."
            )
        fastest_hz = stimulus.cycles_per_deg * max(speeds_deg_s)
        if 2 * fastest_hz > lowest_hz:
            warnings.warn(
                f"The grating passes at up to {fastest_hz:.3g} cycles per second. Below {2 * fastest_hz:.3g} Hz it "
                "can seem to stand still or to move backwards. To avoid that, lower cycles_per_deg or the speeds.",
                stacklevel=2,
            )
