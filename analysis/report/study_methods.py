"""The part of the methods section that follows from a study file alone."""

from collections.abc import Iterable

from critfps.common.notes import join_with_and
from experiment.checks.cautions import farthest_from_cross_deg, pursuit_cautions
from experiment.procedures.constant import constant_levels
from experiment.responses.rating import Rating
from experiment.study.pursuit import is_cued
from experiment.study.scenes import has_mean_gaps, photometry, surround_of, typical_cd_m2
from experiment.study.settings import Display, Study
from experiment.variables import variable_of

_DIRECTIONS = {"right": "left to right", "left": "right to left", "down": "top to bottom", "up": "bottom to top"}
_GAZES = {
    "free": "Gaze was free.",
    "fixation": "Participants looked at a central cross.",
    "pursuit": "Participants followed a target that moved with it.",
}


def listed(values: Iterable[float]) -> str:
    return join_with_and(f"{value:.4g}" for value in sorted(set(values)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def study_paragraph(study: Study) -> str:
    parts = (
        (_clips if study.shows_clips else _patterns)(study),
        _task(study),
        variable_of(study).methods_sentence(study),
        _procedure(study),
        _safeguards(study),
    )
    return " ".join(filter(None, parts))


def _screen(display: Display) -> str:
    refresh = (
        f"variable refresh from {display.min_hz:g} to {display.max_hz:g} Hz"
        if display.refresh == "variable"
        else f"a fixed refresh of {display.max_hz:g} Hz"
    )
    width, distance = f"{display.width_cm:g} cm", f"{display.distance_cm:g} cm ({display.geometry.width_deg:.1f}°)"
    geometry = f", was {width} wide and was seen from {distance}."
    if not display.is_geometry_confirmed:
        geometry = f". Its width and distance are unconfirmed: the defaults, {width} and {distance}, were assumed."
    return f"The screen had {display.width_px} × {display.height_px} pixels and {refresh}{geometry}"


def _clips(study: Study) -> str:
    said = []
    for label, clip in study.measured_clips.items():
        start_s, end_s = ((clip.first_frame + frames) / clip.capture_hz for frames in (0, clip.content.frame_count))
        said.append(
            f"The clip {label} (SHA-256 {study.file_sha256[f'sets.{label}.clip'][:12]}…, {clip.capture_hz:.5g} Hz) was "
            f"shown from {start_s:.3g} to {end_s:.3g} s at {clip.size_px[0]} × {clip.size_px[1]} pixels"
            f"{f', scaled to {clip.scale:.0%}' * (clip.scale < 1)}."
        )
    for name, stimulus in study.stimuli.items():
        said.append(
            f"{f'In the condition {name}, it' if name else 'It'} stood in the middle of a steady surround of code "
            f"value {surround_of(study, name).grey_level}. {_GAZES[stimulus.gaze]}"
        )
    return " ".join([*said, _screen(study.display)])


def _patterns(study: Study) -> str:
    display = study.display
    averaged = "code values" if display.gamma is None else f"light (gamma {display.gamma:g})"
    averaged = "light (by a luminance table)" if display.luminance_table else averaged
    looks = [f"{name and f'In the condition {name}: '}{_look(study, name)}" for name in study.condition_names]
    if study.conditions:
        looks.append(f"The conditions were run one after the other, in {study.design.block_order} order.")
    if any(pursuit_cautions(study)):
        looks.append("In some showings the target left the screen, and came back at its other edge.")
    if far_deg := farthest_from_cross_deg(study):
        looks.append(f"In some showings the pattern could stay up to {max(far_deg.values()):.1f}° from the cross.")
    if study.adapt_s:
        occasions = "at the start" + ", whenever the light changed," * bool(study.conditions)
        occasions += " and after any pause of more than a minute" * study.session_rules.adapts_after_pause
        looks.append(f"Participants adapted for {study.adapt_s:g} s {occasions.removesuffix(',')}.")
    angles = ""
    if any(used.shutter_deg for used in study.used_sets):
        angles = " With a shutter angle, that time was a share of each showing's own frame period."
    return (
        f"{' '.join(looks)} {_screen(display)} Speeds are means over that width; at the centre they were "
        f"{display.geometry.centre_speed_factor - 1:.0%} higher ({_centre_speeds(study)} deg/s). Motion was "
        f"simulated at 20 kHz, and each frame was the mean of {averaged} over the exposure time.{angles}"
    )


def _centre_speeds(study: Study) -> str:
    factor = study.display.geometry.centre_speed_factor
    return listed(round(used.speed_deg_s * factor, 1) for used in study.used_sets)


def _look(study: Study, condition: str) -> str:
    stimulus, luminance_cd_m2 = study.stimulus_of(condition), typical_cd_m2(study, condition)
    source, (own_cd_m2, contrast) = study.source_of(condition), photometry(study, condition)
    levels = f"code value {stimulus.bar_level} on {stimulus.background_level}"
    levels = "white on black" if (stimulus.bar_level, stimulus.background_level) == (255, 0) else levels
    levels += f", {'mean ' * source.luminance_is_mean}{luminance_cd_m2:.3g} cd/m²" if luminance_cd_m2 else ""
    levels += f", Michelson contrast {contrast:.2f}" if contrast else ""
    if not source.has_levels:
        levels = f"mean {own_cd_m2:.3g} cd/m²" if own_cd_m2 else ""
    cue = " A still cue showed where it would start." * is_cued(study, condition)
    path = (
        ", and passed the screen's middle half way through each showing"
        if stimulus.path == "centred"
        else " without end"
    )
    moved = f"moved from {_DIRECTIONS[stimulus.direction]}{path}"
    return f"{source.methods_phrase(levels)} {moved}. {_GAZES[stimulus.gaze]}{cue}{_gaps(study, condition)}"


def _gaps(study: Study, condition: str) -> str:
    if has_mean_gaps(study, condition):
        return f" Gaps and texts kept its mean {'light' if study.display.is_calibrated else 'code value'}."
    stimulus, level = study.stimulus_of(condition), surround_of(study, condition).grey_level
    is_plain = not study.source_of(condition).fills_screen and level == stimulus.background_level
    return "" if is_plain else f" Between showings the screen had code value {level}."


def _task(study: Study) -> str:
    settings = study.procedure
    replay = " Participants could ask to see a trial again." * bool(study.keys.replay)
    if not study.response.needs_reference:
        shown = f" It was shown for {settings.duration_s:g} s." if settings.duration_s else ""
        if study.shows_clips and not study.asks_afterwards:
            shown = " A clip started again after a gap until it was answered."
        if isinstance(study.response, Rating):
            labels = study.response.labels_of(study.text.scale_labels).items()
            shown += f" The scale then appeared, with {', '.join(f'{digit} for “{label}”' for digit, label in labels)}."
        return f"The task was to {study.response.methods_phrase}.{shown}{replay}"
    starts = ", each from a random position" * any(each.path != "centred" for each in study.stimuli.values())
    length, reference = f" of {settings.duration_s or 0:g} s", f"{settings.reference_hz:g} Hz{starts}"
    if study.shows_clips:
        length, reference = (
            "",
            f"{listed(variable_of(study).reference_plan(each).rate_hz for each in study.each_clip)} Hz",
        )
    return (
        f"Each trial had two showings{length} in random order, the test and an even reference at {reference}. "
        f"The task was to {study.response.methods_phrase}.{' Every answer got feedback.' * settings.feedback}{replay}"
    )


def _procedure(study: Study) -> str:
    settings, design = study.procedure, study.design
    variable = variable_of(study)
    levels, unit = variable.levels(study), variable.unit
    span = f"{listed(levels.offered) if levels.is_discrete else f'{levels.lowest:g} to {levels.highest:g}'} {unit}"
    if len({tuple(variable.levels(each).offered) for each in study.each_clip}) > 1:
        span = f"its clip's own levels among {span}"
    if settings.method == "bayesian":
        if study.varies_speed:
            span += f", and speeds from {settings.min_speed_deg_s:g} to {settings.max_speed_deg_s:g} deg/s"
        length = f"{settings.trials_per_set * len(study.used_sets)} trials"
        length += " in each condition" * (len(study.conditions) > 1)
        if settings.target_sd_hz:
            length += f", or fewer once every posterior SD was below {settings.target_sd_hz:g} Hz"
        scale = "log JNDs" if study.response.needs_reference and study.session_rules.prior_on_log_jnd else "thresholds"
        return (
            f"A Bayesian procedure held one posterior over each participant's surface of {scale}, and drew each trial "
            f"from those expected to reduce its variance most, among rates of {span}. It ran for {length}."
        )
    blocks = "that mixed speeds" if design.mix_speeds else f"({'; '.join(', '.join(block) for block in study.blocks)})"
    order = f", in {design.block_order} order" if len(study.blocks) > 1 else ""
    interleaving = f"Sets were interleaved at random within {counted(len(study.blocks), 'block')} {blocks}{order}."
    if settings.method == "constant" and study.shows_clips:
        sets = (f"{each.labels[0]} at {listed(constant_levels(each))} {unit}" for each in study.each_clip)
        return (
            f"By the method of constant stimuli, each clip was shown at least {settings.trials_per_set} times, equally "
            f"often at each of its levels: {'; '.join(sets)}. {interleaving}"
        )
    if settings.method == "constant":
        return (
            f"By the method of constant stimuli, each set was shown {settings.trials_per_set} times, equally often "
            f"at {listed(constant_levels(study))} {unit}. {interleaving}"
        ) + " No set came twice in a row where that could be avoided." * study.response.is_rating
    nearest = (
        f" (each rounded to a {variable.noun} that the display could show{' of the clip' * study.shows_clips})"
        * levels.is_discrete
    )
    rule = "1-up 1-down staircase"
    if study.response.is_forced_choice:
        rule = "weighted staircase (one step harder after a right answer, three easier after a wrong one; 75% point)"
    finished = "left the draw" if design.finished_sets == "leave" else "stayed in the draw until its block ended"
    steps = (
        f"with steps of {levels.coarse_step:g} {unit} for {settings.coarse_reversals} reversals and then "
        f"{levels.fine_step:g} {unit} for {settings.fine_reversals} more{nearest}"
    )
    if levels.is_listed:
        steps = (
            f"in steps of one place in that list, for {settings.coarse_reversals + settings.fine_reversals} reversals"
        )
    return (
        f"Each set had a {rule} over {span}, starting at {levels.start:g} {unit}, {steps}. "
        f"{interleaving} A finished set {finished}."
    )


def _safeguards(study: Study) -> str:
    settings, timing = study.procedure, study.timing
    fate = "was counted all the same" if timing.repeat_mistimed is False else "was discarded and made up for"
    early = f"in the first {settings.min_view_s:g} s" if not study.asks_afterwards else "before the last frame"
    every = study.design.break_every_trials
    breaks = f" A break was offered after every {counted(every, 'trial')}." if every else ""
    checks = f", and {settings.catch_fraction:.0%} of later trials were catch trials"
    if study.response.is_rating:
        checks = " at the two ends of the range" * bool(settings.practice_trials)
    return (
        f"Sessions had {counted(settings.practice_trials, 'practice trial')}{checks}."
        f"{breaks} Answers {early} were ignored. A trial was "
        f"mistimed if, by software timestamps, more than {100 * timing.max_mistimed_fraction:g}% of its frame periods "
        f"were over {timing.tolerance_ms:g} ms off, or one was over {max(timing.max_stall_ms, timing.tolerance_ms):g} "
        f"ms off. Such a trial {fate}."
    )
