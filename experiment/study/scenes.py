"""Put a condition's source together with its gaze marks and its surround, and say how bright that is."""

import numpy as np

from experiment.sources.settings import Stimulus
from experiment.sources.source import Source
from experiment.study.paths import motion_of
from experiment.study.settings import Study
from stimuli.luminance import luminance_of_colour
from stimuli.marks import PursuitTarget
from stimuli.motion import Motion
from stimuli.scene import Scene
from stimuli.surround import LEAST_LEGIBLE_STEP, Surround

_MARK_STEP = 128  # a mark's core lies this far above the mean level: plain to see, and no glare on a dark picture


def scene_of(
    study: Study, condition: str, speed_deg_s: float, exposure_ms: float, size_px: tuple[int, int] | None = None
) -> Scene:
    """`size_px` is the real framebuffer's size, where there is one."""
    source, surround = study.source_of(condition, size_px), surround_of(study, condition)
    motion, mark_levels = motion_of(study, source, speed_deg_s, exposure_ms), mark_levels_of(source.stimulus, surround)
    if source.stimulus.gaze != "pursuit":
        cross_levels = mark_levels if source.stimulus.gaze == "fixation" else None
        return Scene(source.pattern(motion), motion, surround, cross_levels)
    target = target_of(study, source, motion, mark_levels)
    painted = source.pattern_with_target(motion, target) if study.session_rules.paints_target_on_picture else None
    return Scene(painted or source.pattern(motion), motion, surround, target=target, target_is_painted=bool(painted))


def target_of(study: Study, source: Source, motion: Motion, levels: tuple[int, int] = (0, 255)) -> PursuitTarget:
    is_lengthened = study.session_rules.lengthens_target
    return PursuitTarget(motion, levels, source.length_share / 2, is_lengthened, source.transfer)


def has_mean_gaps(study: Study, condition: str) -> bool:
    """Whether the gaps between showings keep the pattern's mean light."""
    source = study.source_of(condition)
    return source.fills_screen and source.stimulus.gap_level is None and study.session_rules.gaps_keep_mean_light


def surround_of(study: Study, condition: str) -> Surround:
    stimulus, transfer = study.stimulus_of(condition), study.display.transfer
    if has_mean_gaps(study, condition):
        mean_levels = transfer.encode(study.source_of(condition).mean_light())
        return Surround.with_constant_light(tuple(mean_levels.tolist()), transfer)
    if stimulus.gap_level not in (None, stimulus.background_level):
        return Surround.with_constant_light((stimulus.gap_level,), transfer)
    return Surround((stimulus.background_level,), _own_ink_level(stimulus))


def gap_share_of_mean(study: Study, condition: str) -> float:
    """The luminance of the gaps, divided by the pattern's mean luminance."""
    lights = (
        study.display.transfer.light_of(surround_of(study, condition).levels),
        study.source_of(condition).mean_light(),
    )
    gap_luminance, mean_luminance = (
        study.display.luminance(np.array(luminance_of_colour(light))).item() for light in lights
    )
    return gap_luminance / mean_luminance if mean_luminance else 1


def _own_ink_level(stimulus: Stimulus) -> int:
    """The pattern's own level, so that the eyes stay adapted, unless that is hard to read."""
    background = stimulus.background_level
    if abs(stimulus.bar_level - background) >= LEAST_LEGIBLE_STEP:
        return stimulus.bar_level
    return background + (LEAST_LEGIBLE_STEP if background < 128 else -LEAST_LEGIBLE_STEP)


def mark_levels_of(stimulus: Stimulus, surround: Surround) -> tuple[int, int]:
    """The dark rim and the light core of a cross or a target."""
    if surround.keeps_mean_light:
        return 0, min(255, surround.grey_level + _MARK_STEP)
    dark, light = sorted((surround.ink_level, stimulus.background_level))
    return dark, light


def heaviest_condition(study: Study) -> str:
    """The one whose frames take longest to compute and draw."""

    def cost(name: str) -> tuple[float, bool]:
        source = study.source_of(name)
        return source.drawing_cost, source.stimulus.gaze != "free"

    return max(study.condition_names, key=cost)


def photometry(study: Study, condition: str, *, nominal: bool = False) -> tuple[float | None, float | None]:
    """The brighter level's luminance in cd/m², and the Michelson contrast, as far as the study file can tell them.

    A picture has its mean luminance, and no contrast. `nominal` takes the levels as stated, whether or not the
    pattern reaches them, as tables before version 3 do.
    """
    display, source = study.display, study.source_of(condition)
    is_absolute = display.peak_cd_m2 or display.luminance_table
    if is_absolute and source.shows_file and source.file_sha256 in study.image_mean_light:
        return float(display.luminance(np.array(study.image_mean_light[source.file_sha256]))), None
    if not (source.has_levels and display.is_calibrated):
        return None, None
    levels = source.stimulus.levels if nominal else source.extreme_levels()
    dark, bright = display.luminance(display.transfer.light_of(levels)).tolist()
    return bright if is_absolute else None, (bright - dark) / (bright + dark or 1)


def typical_cd_m2(study: Study, condition: str) -> float | None:
    """The luminance that a model's term uses: the pattern's mean, or its brighter level's. A picture has no term."""
    source, (peak_cd_m2, contrast) = study.source_of(condition), photometry(study, condition)
    return peak_cd_m2 / (1 + (contrast or 0) * source.luminance_is_mean) if peak_cd_m2 and source.has_levels else None


def needs_adapting(study: Study, before: str | None, after: str) -> bool:
    """`before` is None at the start, when the eyes are adapted to the room."""
    is_new = before is None or study.source_of(before).lighting != study.source_of(after).lighting
    return is_new and study.adapt_s > 0
