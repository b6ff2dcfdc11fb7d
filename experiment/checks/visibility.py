"""The contrast that the frames really have, and whether anything is left to see."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from critfps import InputError
from experiment.sets import StimulusSet, describe_set
from experiment.sources.settings import Stimulus
from experiment.study.settings import Study
from experiment.variables import shown_rates_hz, variable_of
from experiment.variables.showings import all_rates_hz, speed_range_deg_s
from stimuli.luminance import luminance_of

_TIMES_S = (0.0, 0.1373, 0.2914)  # frames differ a little, by how the pattern falls on the pixels
_LEAST_CODE_STEPS = 3  # with fewer, rounding decides the pattern's shape
LEAST_KEPT_SHARE = 0.1  # of the still pattern's range; with less, the result is a pattern of rounding errors
_STEPS = 60  # through a range of speeds or rates
_TRIED_SHARES = np.arange(19, 0, -1) / 20
"""Of a setting's value, in the search for one that works."""


def _pattern_only(study: Study, stimulus: Stimulus, **changes: object) -> Study:
    """The study with this stimulus as its only condition."""
    return study.model_copy(update={"stimulus": stimulus.model_copy(update=changes), "conditions": {}})


def shown_contrast(study: Study, condition: str, speed_deg_s: float, exposure_ms: float) -> float:
    """Michelson's, between a frame's lightest and darkest pixels. Without a calibration it is that of code values."""
    source = study.source_of(condition)
    pattern = source.contrast_sample(source.motion(speed_deg_s, exposure_ms))
    luminances, contrasts = study.display.luminance(study.display.transfer.light_of(np.arange(256))), []
    for time_s in _TIMES_S:
        frame = luminance_of(luminances[pattern.pixels(time_s)])
        contrasts.append(np.ptp(frame) / ((frame.max() + frame.min()) or 1))
    return round(float(np.mean(contrasts)), 4)


def _ranges(alone: Study, speed_deg_s: float, exposure_ms: float) -> tuple[int, float]:
    """The widest range along the motion, in code values and in light. A range across it shows no motion."""
    source = alone.source_of("")
    pixels = source.contrast_sample(motion := source.motion(speed_deg_s, exposure_ms)).pixels(_TIMES_S[1])
    darkest, lightest = (extreme(pixels, axis=int(not motion.is_vertical)) for extreme in (np.min, np.max))
    light_of = alone.display.transfer.light_of
    return int((lightest - darkest).max()), float((light_of(lightest) - light_of(darkest)).max())


def faintest_light(study: Study, condition: str) -> float:
    """The pattern's range of light at its longest blur, as a share of the display's."""
    alone = _pattern_only(study, study.stimulus_of(condition))
    return min(_ranges(alone, *_motions(alone, used)[-1])[1] for used in study.used_sets)


def _exposures_ms(alone: Study, used: StimulusSet) -> list[float]:
    """Ascending. Those of a shutter angle follow every rate that can be shown."""
    if not used.shutter_deg:
        return [used.exposure_ms]
    rates_hz, test_hz = all_rates_hz(alone, "", used), shown_rates_hz(alone)
    if not variable_of(alone).levels(alone).is_discrete:
        rates_hz += np.geomspace(test_hz[0], test_hz[-1], _STEPS).tolist()
    return sorted(set(map(used.exposure_at_ms, rates_hz)))


def _motions(alone: Study, used: StimulusSet) -> list[tuple[float, float]]:
    """The speeds and exposures at which to check a set, from the shortest blur to the longest."""
    (low_deg_s, high_deg_s), (*shorter_ms, longest_ms) = speed_range_deg_s(alone, used), _exposures_ms(alone, used)
    if not alone.source_of("").has_blur_nulls:
        return [(speed_deg_s, longest_ms) for speed_deg_s in sorted({used.speed_deg_s, high_deg_s})]
    # Only the length of the blur matters, and these two series cover every length.
    speeds_deg_s = sorted({used.speed_deg_s, *np.linspace(low_deg_s, high_deg_s, _STEPS).tolist()})
    return [(low_deg_s, each_ms) for each_ms in shorter_ms] + [(each_deg_s, longest_ms) for each_deg_s in speeds_deg_s]


class _Fault(NamedTuple):
    speed_deg_s: float
    exposure_ms: float
    what_is_left: str


def _first_fault(alone: Study, motions: list[tuple[float, float]]) -> _Fault | None:
    still_steps, still_span = _ranges(alone, 0, 0)
    for motion in motions:
        steps, span = _ranges(alone, *motion)
        kept = span / (still_span or 1)
        # A thin line on black keeps little of its light, but the display's gamma gives that little many code values.
        if steps < _LEAST_CODE_STEPS or (kept < LEAST_KEPT_SHARE and steps < LEAST_KEPT_SHARE * still_steps):
            left = f"its frames span {steps} code value(s), and {math.floor(100 * kept)}% of the still pattern's light"
            return _Fault(*motion, left)
    return None


def _faults(alone: Study) -> dict[StimulusSet, _Fault]:
    found = {used: _first_fault(alone, _motions(alone, used)) for used in alone.used_sets}
    return {used: fault for used, fault in found.items() if fault}


def _rounded_down(value: float) -> float:
    """To two digits, since the user is to type the very value that was tried."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{unit * math.floor(value / unit + 1e-9):.2g}")


def _highest_working(value: float, works: Callable[[float], bool]) -> float | None:
    return next(filter(works, (_rounded_down(share * value) for share in _TRIED_SHARES)), None) if value else None


def _remedies(alone: Study, used: StimulusSet, lost_deg_s: float) -> Iterator[str]:
    """Settings that were tried, and that make the set visible. One that changes the pattern works for all sets."""
    source, stimulus = alone.source_of(""), alone.stimulus

    def works_with(**changes: object) -> bool:
        return not _faults(_pattern_only(alone, stimulus, **changes))

    def works_at(key: str, value: float) -> bool:
        return works_with(**{key: value})

    for key in source.own_keys:
        if value := _highest_working(getattr(stimulus, key), partial(works_at, key)):
            yield f"{key} = {value:g}"
    if source.has_levels:
        outward = 1 if stimulus.bar_level > stimulus.background_level else -1
        for step in (1, 2, 4, 8, 16, 32):
            bar, background = np.clip(
                [stimulus.bar_level + outward * step, stimulus.background_level - outward * step], 0, 255
            ).tolist()
            if works_with(bar_level=bar, background_level=background):
                yield f"bar_level = {bar} with background_level = {background}"
                break
    elif _first_fault(alone, [(0, 0)]):  # even the still picture has no contrast along the motion
        turned = "right" if stimulus.direction in ("up", "down") else "down"
        yield f'direction = "{turned}"' if works_with(direction=turned) else "a picture with more contrast"
        return

    def is_visible(**exposure: Any) -> bool:
        return not _first_fault(alone, _motions(alone, replace(used, **exposure)))

    if exposure_ms := _highest_working(used.exposure_ms, lambda ms: is_visible(exposure_ms=ms)):
        yield f"an exposure of {exposure_ms:g} ms for this set"
    if shutter_deg := _highest_working(used.shutter_deg, lambda deg: is_visible(shutter_deg=deg)):
        yield f"shutter_deg = {shutter_deg:g} for this set"

    def works_up_to(speed_deg_s: float) -> bool:
        slower = alone.model_copy(
            update={"procedure": alone.procedure.model_copy(update={"max_speed_deg_s": speed_deg_s})}
        )
        return speed_deg_s > alone.procedure.min_speed_deg_s and not _faults(slower)

    if alone.varies_speed and (speed_deg_s := _highest_working(lost_deg_s, works_up_to)):
        yield f"procedure.max_speed_deg_s = {speed_deg_s:g}"


def _refusals(study: Study) -> Iterator[str]:
    for condition, stimulus in study.stimuli.items():
        if study.shows_clips or not study.source_of(condition).is_loaded:
            continue
        alone = _pattern_only(study, stimulus)
        if not (faults := _faults(alone)):
            continue
        (used, (speed_deg_s, exposure_ms, left)), *others = faults.items()
        varied = f" at the varied speed of {speed_deg_s:.3g} deg/s" * (speed_deg_s != used.speed_deg_s)
        varied += f" where its exposure is {exposure_ms:.3g} ms" * bool(used.shutter_deg)
        remedies = (
            "; or ".join(_remedies(alone, used, speed_deg_s)) or "a lower speed, or levels that lie further apart"
        )
        yield (
            f"{f'Condition {condition}, set' if condition else 'Set'} {used.label} ({describe_set(*used.cell)})"
            f" all but vanishes{varied}: after blur and rounding, {left}. "
            + f"So do these sets: {', '.join(other.label for other, _ in others)}. " * bool(others)
            + f"The pattern can be seen with {remedies}."
        )


def require_visible(study: Study) -> None:
    if message := "\n".join(_refusals(study)):
        if study.session_rules.refuses_invisible_pattern:
            raise InputError(message)
        warnings.warn(message, stacklevel=2)
