"""What a study shows under each condition, and how bright that is."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from critfps import InputError
from experiment.study.settings import Stimulus, Study
from stimuli.bar import BAR_SHARE, Bar
from stimuli.grating import Grating
from stimuli.luminance import Floats, luminance_of
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion, Pattern
from stimuli.scene import Scene
from stimuli.surround import LEAST_LEGIBLE_STEP, Surround

_MARK_STEP = 128  # a mark's core lies this far above the mean level: plain to see, and no glare on a dark picture


def scene_of(
    study: Study, condition: str, speed_deg_s: float, exposure_ms: float, size_px: tuple[int, int] | None = None
) -> Scene:
    """Given the real framebuffer's size, degrees stay true even where a pilot's differs from the study's."""
    stimulus, screen, transfer = study.stimulus_of(condition), study.display.geometry, study.display.transfer
    if size_px:
        screen = replace(screen, width_px=size_px[0], height_px=size_px[1])
    motion = Motion(screen, speed_deg_s, exposure_ms, stimulus.direction)
    surround = surround_of(study, condition)
    levels = _mark_levels(stimulus, surround)
    target = target_of(study, stimulus, motion, levels) if stimulus.gaze == "pursuit" else None
    is_painted = stimulus.pattern == "image" and study.session_rules.paints_target_on_picture
    pattern: Pattern
    if stimulus.pattern == "image":
        from stimuli.pan import Pan
        from stimuli.picture import fitted_picture

        picture = fitted_picture(study.picture(stimulus), screen.size_px)
        pattern = Pan(motion, target.painted_on(picture) if target and is_painted else picture, transfer)
    elif stimulus.pattern == "grating":
        pattern = Grating(motion, stimulus.cycles_per_deg, transfer, stimulus.bar_level, stimulus.background_level)
    else:
        pattern = Bar(motion, transfer, stimulus.bar_level, stimulus.background_level, stimulus.edge_blur_deg)
    return Scene(pattern, motion, surround, levels if stimulus.gaze == "fixation" else None, target, is_painted)


def target_of(study: Study, stimulus: Stimulus, motion: Motion, levels: tuple[int, int] = (0, 255)) -> PursuitTarget:
    """It rides in the middle of a bar."""
    place = (BAR_SHARE if stimulus.pattern == "bar" else 1) / 2
    return PursuitTarget(
        motion, levels, place, is_lengthened=study.session_rules.lengthens_target, transfer=study.display.transfer
    )


def has_mean_gaps(study: Study, condition: str) -> bool:
    stimulus = study.stimulus_of(condition)
    return stimulus.gap_level is None and stimulus.pattern != "bar" and study.session_rules.gaps_keep_mean_light


def surround_of(study: Study, condition: str) -> Surround:
    stimulus, transfer = study.stimulus_of(condition), study.display.transfer
    if has_mean_gaps(study, condition):
        return Surround.with_constant_light(tuple(transfer.encode(_mean_light(study, stimulus)).tolist()), transfer)
    if stimulus.gap_level not in (None, stimulus.background_level):
        return Surround.with_constant_light((stimulus.gap_level,), transfer)
    return Surround((stimulus.background_level,), _own_ink_level(stimulus))


def gap_share_of_mean(study: Study, condition: str) -> float:
    """The luminance of the gaps, over the mean of a grating or a picture."""
    gap = study.display.transfer.light_of(surround_of(study, condition).levels)
    mean = _mean_light(study, study.stimulus_of(condition))
    gap_luminance, mean_luminance = (
        study.display.luminance(luminance_of(np.broadcast_to(light, (1, 1, 3)))).item() for light in (gap, mean)
    )
    return gap_luminance / mean_luminance if mean_luminance else 1


def _mean_light(study: Study, stimulus: Stimulus) -> Floats:
    """Of a grating, or of each of a picture's channels. Blur does not change it."""
    light_of = study.display.transfer.light_of
    if stimulus.pattern == "image":
        return _level_shares(study.picture(stimulus), study.display.geometry.size_px) @ light_of(np.arange(256))
    return np.asarray(light_of([stimulus.background_level, stimulus.bar_level]).mean(keepdims=True))


@lru_cache(maxsize=8)
def _level_shares(data: bytes, size_px: tuple[int, int]) -> Floats:
    from stimuli.picture import fitted_picture

    channels = np.atleast_3d(fitted_picture(data, size_px)).T
    return np.array([np.bincount(channel.ravel(), minlength=256) / channel.size for channel in channels])


def _own_ink_level(stimulus: Stimulus) -> int:
    """The pattern's own level, so that the eyes stay adapted, unless that is hard to read."""
    background = stimulus.background_level
    if abs(stimulus.bar_level - background) >= LEAST_LEGIBLE_STEP:
        return stimulus.bar_level
    return background + (LEAST_LEGIBLE_STEP if background < 128 else -LEAST_LEGIBLE_STEP)


def _mark_levels(stimulus: Stimulus, surround: Surround) -> tuple[int, int]:
    if surround.keeps_mean_light:
        return 0, min(255, surround.grey_level + _MARK_STEP)
    dark, light = sorted((surround.ink_level, stimulus.background_level))
    return dark, light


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


def photometry(study: Study, condition: str, *, nominal: bool = False) -> tuple[float | None, float | None]:
    """The brighter level's luminance in cd/m², and Michelson's contrast, as far as the study file can tell them.

    A bar with very soft edges reaches neither of its levels. `nominal` ignores that, as tables before version 3 do.
    """
    display, stimulus = study.display, study.stimulus_of(condition)
    if stimulus.pattern == "image" or not display.is_calibrated:
        return None, None
    levels = sorted((stimulus.background_level, stimulus.bar_level))
    lights = display.transfer.light_of(levels)
    if stimulus.pattern == "bar" and stimulus.edge_blur_deg and not nominal:
        still = Motion(display.geometry, 0, 0, stimulus.direction)
        pixels = Bar(
            still, display.transfer, stimulus.bar_level, stimulus.background_level, stimulus.edge_blur_deg
        ).pixels(0)
        lights = display.transfer.light_of([pixels.min(), pixels.max()])
    dark, bright = display.luminance(lights).tolist()
    return bright if display.peak_cd_m2 or display.luminance_table else None, (bright - dark) / (bright + dark or 1)


def typical_cd_m2(study: Study, condition: str) -> float | None:
    """The luminance that a model's term uses: a grating's mean, and otherwise the brighter level's."""
    peak_cd_m2, contrast = photometry(study, condition)
    is_grating = study.stimulus_of(condition).pattern == "grating"
    return peak_cd_m2 and peak_cd_m2 / (1 + (contrast or 0) * is_grating)


def needs_adapting(study: Study, before: str | None, after: str) -> bool:
    """`before` is None at the start, when the eyes are adapted to the room."""
    is_new = before is None or study.stimulus_of(before).lighting != study.stimulus_of(after).lighting
    return is_new and study.adapt_s > 0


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
