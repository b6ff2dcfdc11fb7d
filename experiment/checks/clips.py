"""Warn of clips that will not be seen as they are, or that cannot give a threshold."""

import math
from collections.abc import Iterator

from critfps.model.tasks import USUAL_JND_MS, step_below_hz
from experiment.clips.rates import describe_display, even_rates_hz, full_rate_hz, named, reference_rate_hz
from experiment.study.rates import NTSC_TOLERANCE
from experiment.study.settings import Study
from experiment.variables import variable_of

_STILL_DEG_S = 1.0  # at 40 Hz, that is a step of about a pixel
_MOST_FLASHES_PER_S = 3  # WCAG 2's limit
_MOST_UNKNOWN_SHARE = 0.3
_MOST_REPEATED_SHARE = 0.12  # 100 Hz that was padded to 120 Hz has 0.17
_COARSE_GAP_HZ = 10.0  # people differ by about 4 Hz (SD), so most of them would lie in one wider gap
_SKIPPER_STEPS = 100  # it sends every nth frame, and this n is slower than any threshold
_EXPOSURE_ROUNDING = 1.01


def clip_cautions(study: Study) -> Iterator[str]:
    for each in study.each_clip:
        yield from (
            f"Set {each.labels[0]} {caution}"
            for caution in (*_on_content(each), *variable_of(each).cautions(each), *_on_rates(each))
        )
    if study.shows_clips and study.response.needs_reference and study.procedure.moves_rate:
        references_hz = [reference_rate_hz(study, clip.capture_hz) for clip in study.measured_clips.values()]
        if not math.isclose(min(references_hz), max(references_hz), rel_tol=NTSC_TOLERANCE):
            yield (
                f"The clips are compared with different rates: {named({*references_hz})}. The analysis restates every "
                "threshold against the highest, by frame time, which is an assumption. To avoid it, set "
                "procedure.reference_hz to a rate that all clips can give."
            )


def _on_content(study: Study) -> Iterator[str]:
    clip, content, used = study.clip, study.clip.content, study.used_sets[0]
    if clip.scale < 1:
        yield (
            f"is larger than the screen, so it is scaled to {clip.size_px[0]} x {clip.size_px[1]} px "
            f"({clip.scale:.0%}). Its speeds are those at that size."
        )
    if content.flashes_per_s > _MOST_FLASHES_PER_S:
        yield (
            f"flashes up to {content.flashes_per_s:.0f} times a second. Flicker can cause seizures, and skipping "
            "frames can make fast flicker visible. Look at it with critfps render before anyone is shown it."
        )
    if content.unknown_share > _MOST_UNKNOWN_SHARE:
        yield (
            f"has motion that cannot be measured in {content.unknown_share:.0%} of its frames. The skipper sends those "
            "at the full rate, and the measured speed leaves them out. If you know the speed, give speed_deg_s."
        )
    elif (content.high_speed_deg_s or 0) < _STILL_DEG_S:
        yield "has next to no motion, so it will look smooth at any rate. Choose a part that moves."
    elif content.repeated_share > _MOST_REPEATED_SHARE:
        yield (
            f"repeats the frame before in {content.repeated_share:.0%} of its frames, so its motion has a lower rate "
            f"than {clip.capture_hz:.5g} Hz, and every level will look worse than it is. Use the camera's own file."
        )
    if used.exposure_ms > _EXPOSURE_ROUNDING * 1000 / clip.capture_hz:
        yield f"has an exposure of {used.exposure_ms:g} ms, which no camera can give at {clip.capture_hz:.5g} Hz."


def _on_rates(study: Study) -> Iterator[str]:
    clip, moves_rate = study.clip, study.procedure.moves_rate
    expected_hz = clip.predicted_hz
    if study.response.needs_reference:
        expected_hz = step_below_hz(reference_rate_hz(study, clip.capture_hz), USUAL_JND_MS)
    if expected_hz is None or study.response.is_rating:
        return
    if moves_rate:
        rates_hz, possible_hz = variable_of(study).levels(study).offered, even_rates_hz(study.display, clip.capture_hz)
        limit = f"A {clip.capture_hz:.5g} Hz clip on {describe_display(study.display)} has none there"
        outcome = "Expect only a bound or a wide interval"
    else:
        rates_hz = possible_hz = [full_rate_hz(study, clip.capture_hz) / step for step in range(1, _SKIPPER_STEPS)]
        limit = f"The skipper can only divide its full rate, {rates_hz[0]:.5g} Hz, by whole numbers"
        outcome = "The recommended offset errs on the safe side"
    below_hz = max((each for each in rates_hz if each <= expected_hz), default=0)
    above_hz = min((each for each in rates_hz if each > expected_hz), default=math.inf)
    if above_hz - below_hz <= _COARSE_GAP_HZ:
        return
    lacking = f"between {below_hz:.4g} and {above_hz:.4g}" if above_hz < math.inf else f"above {below_hz:.4g}"
    unused_hz = [each for each in possible_hz if below_hz < each < above_hz and each != study.procedure.reference_hz]
    remedy = f"Change the procedure's bounds or levels, which leave out {named(unused_hz)}"
    yield (
        f"has rates that are too coarse to find a threshold well. It is expected near {expected_hz:.0f} Hz, and the "
        f"study has no rate {lacking} Hz. {remedy if unused_hz else limit}. {outcome}."
    )
