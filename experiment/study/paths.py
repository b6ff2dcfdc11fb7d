"""Where a pattern travels during a showing, and how near that takes it to the middle of the screen."""

from dataclasses import replace

from experiment.sources.source import Source
from experiment.study.settings import Study
from stimuli.motion import Motion


def motion_of(study: Study, source: Source, speed_deg_s: float, exposure_ms: float) -> Motion:
    """On a centred path, the pattern's middle passes the screen's at half of the duration."""
    motion = source.motion(speed_deg_s, exposure_ms)
    if source.stimulus.path != "centred":
        return motion
    half_way_px = motion.speed_px_s * (study.procedure.duration_s or 0) / 2
    return replace(motion, start_px=motion.length_px * (1 - source.length_share) / 2 - half_way_px)


def nearest_to_cross_deg(source: Source, motion: Motion, first_s: float, last_s: float) -> float:
    """From the screen's middle to the pattern's nearest edge, over the frames between two times of the motion."""
    opened_s, length_px = first_s - motion.exposure_ms / 1000, motion.length_px  # the first frame's shutter
    trailing_px = motion.start_px + motion.speed_px_s * opened_s
    swept_px = motion.speed_px_s * (last_s - opened_s) + source.length_share * length_px
    ahead_px = (length_px / 2 - trailing_px) % length_px  # the pattern wraps round
    return round(max(0, min(ahead_px - swept_px, length_px - ahead_px)) / motion.screen.pixels_per_degree, 2)
