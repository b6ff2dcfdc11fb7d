"""The skipper's offset as the variable: a showing holds the frames that it sends, and low offsets are noticed.

Each clip has its own levels, so see `Study.only`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

import critfps
from critfps import InputError
from critfps.model.tasks import frame_time_gap_ms
from experiment.clips.rates import UnfitDisplay, describe_display, full_rate_hz, rate_of_step_hz
from experiment.frame_plans import ClipFrames
from experiment.sets import NOMINAL_RATE_HZ
from experiment.study.rates import MIN_FRAMES, flips_per_frame
from experiment.study.set_settings import ClipVersion
from experiment.study.settings import Study
from experiment.variables.clip_rate import reference_frames
from experiment.variables.variable import AssumedViewers, FlawScale, LevelRange, Variable
from stimuli.luminance import Floats

# The thesis gives one figure: its most sensitive viewer needed 20 Hz. The rest are assumptions.
_ASSUMED_MEAN_HZ = 6.0
_ASSUMED_SD_HZ = 6.0
_ASSUMED_SPREAD_HZ = 3.0
_LEAST_RATE_HZ = 1.0
_TIE_MS = 1e-6  # times that differ by less are equal


@dataclass(frozen=True)
class OffsetViewers:
    spread: float = _ASSUMED_SPREAD_HZ

    def threshold(self, speed_deg_s: float, exposure_ms: float, viewer_sds: float, shift: float) -> float:
        return _ASSUMED_MEAN_HZ + _ASSUMED_SD_HZ * viewer_sds + shift

    def assumptions(self) -> list[str]:
        return [
            "These observers are an assumption, and do not look at the clips. They need an offset of "
            f"{_ASSUMED_MEAN_HZ:g} Hz on every clip, and differ by {_ASSUMED_SD_HZ:g} Hz (SD). They answer by the "
            "offset alone."
        ]


def skipped_frames(study: Study, frames: list[int]) -> ClipFrames:
    """Each comes at its own time, or as a display that is slower than the camera would show it: as soon as it can."""
    capture_hz, onsets = study.clip.capture_hz, frames[:1]
    step = round(capture_hz / full_rate_hz(study, capture_hz))
    for index in frames[1:]:
        until_refresh = (frames[0] - index) % step if study.display.refresh == "fixed" else 0
        onsets.append(max(index + until_refresh, onsets[-1] + step))
    return ClipFrames(
        capture_hz, frames, onsets, max([study.clip.content.frame_count, *(each + step for each in onsets[-1:])])
    )


def is_full_rate(study: Study, version: ClipVersion) -> bool:
    return skipped_frames(study, version.frames).frame_rates_hz == {full_rate_hz(study, study.clip.capture_hz)}


def _tested_versions(study: Study) -> list[ClipVersion]:
    """In a comparison, one that skips nothing would be the reference itself, and no answer could be right."""
    return [each for each in study.clip.versions if not (study.response.needs_reference and is_full_rate(study, each))]


class Offset(Variable):
    def levels(self, study: Study) -> LevelRange:
        offsets_hz = sorted({version.level for each in study.each_clip for version in _tested_versions(each)})
        return LevelRange.of_list(offsets_hz, offsets_hz[0])

    def obvious_level(self, study: Study, *, detected: bool) -> float:
        return (study.clip.examples or study.clip.versions)[0 if detected else -1].level

    def frame_plan(self, study: Study, level: float, seed: str) -> ClipFrames:
        return skipped_frames(study, study.clip.version_at(level).frames)

    def reference_plan(self, study: Study) -> ClipFrames:
        return reference_frames(study)

    def difference_ms(self, level: float, reference_hz: float) -> float:
        """For simulated observers, as if the model always gave a usual rate."""
        return float(frame_time_gap_ms(max(NOMINAL_RATE_HZ + level, _LEAST_RATE_HZ), reference_hz))

    def flaw_scale(self, levels: Floats, rates_hz: Floats) -> FlawScale:
        """An offset's flaw is the mean frame time that it gave on this clip, and is interpolated between levels.

        Nothing says which offset would give a longer one than the lowest level did, so that is minus infinity.
        """
        flaws_ms = np.maximum.accumulate(1000 / rates_hz) + _TIE_MS * np.arange(len(levels))  # so that they always rise
        flaw_of_level = partial(np.interp, xp=levels[::-1], fp=flaws_ms[::-1])
        return FlawScale(flaw_of_level, partial(np.interp, xp=flaws_ms, fp=levels, right=-np.inf))

    def require_measurable(self, study: Study) -> None:
        for each in study.each_clip:
            place = f"In set {each.labels[0]}"
            for version in (*each.clip.versions, *each.clip.examples):
                _require_showable(each, version, f"{place}, at an offset of {version.level:g} Hz,")
            if len(_tested_versions(each)) < 2:
                cause = "Widen procedure.levels" + ', or use skipper.mode = "perceptual"' * (
                    study.skipper.mode != "perceptual"
                )
                raise InputError(f"{place}, the offsets give fewer than two choices of frames to judge. {cause}.")

    def cautions(self, study: Study) -> list[str]:
        """For a study of one clip. Each is the rest of a sentence that begins with the set's name."""
        clip, said = study.clip, []
        if (full_hz := full_rate_hz(study, clip.capture_hz)) < rate_of_step_hz(clip.capture_hz, 1):
            said.append(
                f"has {clip.capture_hz:.5g} frames a second, of which the display can show {full_hz:.5g}. So the "
                f"skipper gets display_hz = {clip.skip_options['display_hz']:g}, and the results hold for that setting."
            )
        if delays_ms := [each for version in clip.versions for each in skipped_frames(study, version.frames).delays_ms]:
            said.append(
                f"has frames that the skipper sends between two refreshes. They are shown up to {max(delays_ms):.2g} "
                "ms late, as they would be on any display of this kind."
            )
        if study.response.is_rating and not is_full_rate(study, clip.versions[-1]):
            said.append(
                f"skips frames even at its highest offset, {clip.versions[-1].level:g} Hz, from which every loss will "
                "count. To count from the full rate, add a higher offset to procedure.levels."
            )
        return said

    def assumed_viewers(self, study: Study, model: critfps.Model | None) -> AssumedViewers:
        if model:
            raise InputError("This study's model stands under [skipper], and its offset is moved. Leave out --model.")
        return OffsetViewers()

    def describe_levels(self, study: Study) -> str:
        return "\n".join(map(_describe_levels, study.each_clip))

    def methods_sentence(self, study: Study) -> str:
        return (
            f"A showing held the frames that the skipper sent in {study.skipper.mode} mode, at their own times, with "
            "the trial's offset added to the model's critical rate. Offsets that gave a clip the same frames were one "
            "level, under the highest of them."
        )

    def description(self, study: Study) -> dict[str, object]:
        full_rates_hz = {full_rate_hz(study, clip.capture_hz) for clip in study.measured_clips.values()}
        return {
            "skipper_mode": study.skipper.mode,
            "skipper_model_sha256": study.file_sha256.get("skipper.model"),
            "full_rates_hz": " and ".join(f"{rate_hz:.5g}" for rate_hz in sorted(full_rates_hz)),
        }


OFFSET = Offset(
    name="offset_hz",
    threshold_column="threshold_offset_hz",
    label="offset",
    noun="offset",
    unit="Hz",
    flaw_label="mean frame time",
    detected_at="low",
    limits=(-2000, 2000),
)


def _require_showable(study: Study, version: ClipVersion, place: str) -> None:
    if len(version.frames) < MIN_FRAMES:
        raise InputError(f"{place} fewer than {MIN_FRAMES} frames are sent. Use a longer clip, or higher offsets.")
    plan, display = skipped_frames(study, version.frames), describe_display(study.display)
    if max(plan.delays_ms, default=0) >= 1000 / full_rate_hz(study, plan.capture_hz) - _TIE_MS:
        raise UnfitDisplay(
            f"{place} the skipper sends frames faster than {display} can show them. Use skipper.mode = "
            '"perceptual", or a display with the rate of the clip.'
        )
    if unshowable_hz := [each for each in plan.frame_rates_hz if not flips_per_frame(study.display, each)]:
        raise UnfitDisplay(
            f"{place} the skipper sends frames {1000 / unshowable_hz[0]:.3g} ms apart, which {display} cannot show. "
            "Use a display whose maximum is at least twice its floor."
        )


def _describe_levels(study: Study) -> str:
    tested = _tested_versions(study)
    rates = " to ".join(f"{skipped_frames(study, tested[end].frames).rate_hz:.1f}" for end in (0, -1))
    offsets = ", ".join(f"{each.level:g}" for each in tested)
    said = [f"Set {study.labels[0]} is shown at offsets of {offsets} Hz, whose mean rates run from {rates} Hz."]
    for each in study.clip.versions:
        offsets = ", ".join(f"{level:g}" for level in each.levels)
        if each not in tested:
            said.append(f"At {offsets} Hz it would be the reference itself, so that is left out.")
        elif len(each.levels) > 1:
            said.append(f"The offsets {offsets} Hz give the same frames, so they are one level, {each.level:g} Hz.")
    return " ".join(said)
