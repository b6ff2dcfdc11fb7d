"""The frame rate of a clip: every nth frame, evenly. Each clip has its own levels, so see `Study.only`."""

from critfps import InputError
from experiment.clips.rates import describe_display, even_rates_hz, matching_rate_hz, named, reference_rate_hz
from experiment.frame_plans import ClipFrames
from experiment.study.rates import CLEARLY_JERKY_HZ, MIN_FRAMES, NTSC_TOLERANCE
from experiment.study.settings import Study
from experiment.variables.frame_rate import FRAME_RATE, FrameRate
from experiment.variables.variable import LevelRange


def even_frames(study: Study, rate_hz: float) -> ClipFrames:
    return ClipFrames.at_rate(rate_hz, study.clip.capture_hz, study.clip.content.frame_count)


def reference_frames(study: Study) -> ClipFrames:
    return even_frames(study, reference_rate_hz(study, study.clip.capture_hz))


def _usable_rates_hz(study: Study) -> list[float]:
    """Those that leave enough frames to judge."""
    length_s = study.clip.content.frame_count / study.clip.capture_hz
    return [each for each in even_rates_hz(study.display, study.clip.capture_hz) if each * length_s >= MIN_FRAMES]


def _offered_hz(study: Study) -> list[float]:
    procedure, capture_hz = study.procedure, study.clip.capture_hz
    if procedure.levels:
        return sorted({matching_rate_hz(study.display, capture_hz, level) for level in procedure.levels})
    low_hz, high_hz = procedure.min_hz * (1 - NTSC_TOLERANCE), procedure.max_hz * (1 + NTSC_TOLERANCE)
    reference_hz = procedure.reference_hz and reference_rate_hz(study, capture_hz)
    rates_hz = [each for each in _usable_rates_hz(study) if low_hz <= each <= high_hz and each != reference_hz]
    if procedure.method != "constant":
        return rates_hz
    apart_hz = rates_hz[-1:]  # constant stimuli show every level, and a clip's low rates lie very close together
    for rate_hz in reversed(rates_hz):
        if apart_hz[0] - rate_hz >= procedure.fine_step_hz:
            apart_hz.insert(0, rate_hz)
    return apart_hz


class ClipRate(FrameRate):
    def levels(self, study: Study) -> LevelRange:
        settings, rates_hz = study.procedure, sorted({rate for each in study.each_clip for rate in _offered_hz(each)})
        if settings.levels or settings.method == "constant":
            return LevelRange.of_list(rates_hz, settings.start_hz)
        steps = {"coarse_step": settings.coarse_step_hz, "fine_step": settings.fine_step_hz}
        ends = {"lowest": rates_hz[0], "highest": rates_hz[-1], "start": settings.start_hz}
        return LevelRange(**ends, **steps, offered=rates_hz, is_discrete=True, is_listed=False)

    def obvious_level(self, study: Study, *, detected: bool) -> float:
        rates_hz, jerky_hz = _usable_rates_hz(study), min(CLEARLY_JERKY_HZ, _offered_hz(study)[0])
        return max((each for each in rates_hz if each <= jerky_hz), default=rates_hz[0]) if detected else rates_hz[-1]

    def more_obvious_levels(self, study: Study) -> list[float]:
        return []

    def frame_plan(self, study: Study, level: float, seed: str) -> ClipFrames:
        return even_frames(study, level)

    def reference_plan(self, study: Study) -> ClipFrames:
        return reference_frames(study)

    def require_measurable(self, study: Study) -> None:
        for each in study.each_clip:
            place, rates_hz, usable_hz = f"Set {each.labels[0]}", _offered_hz(each), _usable_rates_hz(each)
            if len(rates_hz) < 2:
                raise InputError(
                    f"{place} has fewer than two rates within the procedure's bounds. Its {each.clip.capture_hz:.5g} "
                    f"Hz clip on {describe_display(study.display)} can give: {named(usable_hz)}."
                )
            if rates_hz[0] not in usable_hz:
                raise InputError(
                    f"{place} is too short for {rates_hz[0]:.5g} Hz, which leaves fewer than {MIN_FRAMES} frames. Use "
                    "a longer clip or higher rates."
                )
            if study.response.needs_reference and rates_hz[-1] > (reference_hz := reference_frames(each).rate_hz):
                raise InputError(f"{place} has a level above its reference, which is {reference_hz:.5g} Hz.")

    def describe_levels(self, study: Study) -> str:
        return "\n".join(f"Set {each.labels[0]} is shown at {named(_offered_hz(each))}." for each in study.each_clip)

    def methods_sentence(self, study: Study) -> str:
        return "A showing held every nth frame of its clip, evenly, so its exposure time stayed that of the camera."


CLIP_RATE = ClipRate(**vars(FRAME_RATE))
