"""The methods section, written from the settings that were really used."""

from collections import Counter
from collections.abc import Iterable, Iterator

from analysis.common.schema import CELL, with_censoring
from analysis.models import ModelFit
from analysis.pipeline import AnalysisResults
from analysis.stats.scales import LogJnd
from analysis.thresholds.references import stated_reference_hz
from critfps.common.notes import join_with_and
from experiment.checks.cautions import farthest_from_cross_deg, pursuit_cautions
from experiment.procedures.constant import constant_levels
from experiment.study.file import changes_of_meaning
from experiment.study.pursuit import is_cued
from experiment.study.scenes import has_mean_gaps, photometry, surround_of, typical_cd_m2
from experiment.study.settings import Study
from experiment.variables import variable_of
from experiment.variables.frame_rate import FRAME_RATE

_DIRECTIONS = {"right": "left to right", "left": "right to left", "down": "top to bottom", "up": "bottom to top"}
_CLOCKS = {
    "driver": "the time at which the graphics driver reported that it was shown",
    "software": "the time at which the buffer swap returned",
    "queued": "the time at which the driver queued it, which does not verify when it was shown",
}
_GAZES = {
    "free": "Gaze was free.",
    "fixation": "Participants looked at a central cross.",
    "pursuit": "Participants followed a target that moved with it.",
}
_WHO = {"simulated": "simulated observer", "pilot": "pilot participant"}


def _listed(values: Iterable[float]) -> str:
    return join_with_and(f"{value:.4g}" for value in sorted(set(values)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def who(results: AnalysisResults, count: int | None = None) -> str:
    """By default, all who have a threshold or a bound."""
    return counted(
        count or with_censoring(results.thresholds).participant.nunique(), _WHO.get(results.source, "participant")
    )


def basis(results: AnalysisResults, fit: ModelFit) -> str:
    """What a model rests on, in the numbers that its file holds."""
    facts = fit.model.provenance
    bounds = f" and {counted(facts['bounds'], 'bound')}" if facts["bounds"] else ""
    condition = f", under the condition {facts['condition']}" if "condition" in facts else ""
    people = who(results, fit.model.participants)
    return f"The model rests on {counted(facts['thresholds'], 'threshold')}{bounds} from {people}{condition}."


def methods_paragraphs(results: AnalysisResults) -> list[str]:
    thresholds = results.thresholds
    opening = f"Thresholds were obtained from {who(results)}"
    if (thresholds[CELL] >= 0).all(axis=None):
        opening += f" at speeds of {_listed(thresholds.speed_deg_s)} deg/s"
        if len(times_ms := thresholds.exposure_ms[thresholds.shutter_deg == 0]):
            opening += f" and exposure times of {_listed(times_ms)} ms"
        if len(angles_deg := thresholds.shutter_deg[thresholds.shutter_deg > 0]):
            opening += f" and shutter angles of {_listed(angles_deg)}°"
    opening += "."
    if len(conditions := results.inputs.conditions) > 1:
        opening += f" The conditions within participants were {', '.join(conditions)}."
    if len(sizes := thresholds.groupby("group").participant.nunique()) > 1:
        opening += f" The groups were {', '.join(f'{name} (n = {size})' for name, size in sizes.items())}."
    if results.source == "simulated":
        opening += " No person took part and nothing was displayed: what follows is the design that was simulated."
    sessions = set(zip(results.by_session.participant, results.by_session.session, strict=True))
    studies: list[Study] = []
    uses: Counter[int] = Counter()
    for key in sorted(sessions):
        if study := results.inputs.studies.get(key, results.options.thresholds.study):
            study = study.model_copy(update={"seed": 0})
            if not any(_reads_alike(known, study) for known in studies):
                studies.append(study)
            uses[next(i for i, known in enumerate(studies) if _reads_alike(known, study))] += 1
    paragraphs = [opening]
    for index, study in enumerate(studies):
        share = f"In {uses[index]} of {len(sessions)} sessions: " if uses[index] < len(sessions) else ""
        parts = _stimulus(study), variable_of(study).methods_sentence(study), _procedure(study), _safeguards(study)
        paragraphs.append(share + " ".join(filter(None, parts)))
    if uses.total() < len(sessions):
        paragraphs.append("The input tables do not record the stimulus or the procedure, so describe those yourself.")
    return [*paragraphs, *_shown(results, studies), *_clocks(results), _analysis(results)]


def _reads_alike(one: Study, other: Study) -> bool:
    is_confirmed_alike = one.display.is_geometry_confirmed == other.display.is_geometry_confirmed
    return is_confirmed_alike and not changes_of_meaning(one, other)


def _shown(results: AnalysisResults, studies: list[Study]) -> Iterator[str]:
    trials = results.inputs.trials
    if len(trials) and trials.shown_contrast.count():
        low, high = (f"{contrast:.3f}" for contrast in trials.shown_contrast.agg(["min", "max"]))
        uncalibrated = any(not study.display.is_calibrated for study in studies)
        yield (
            f"After blur and rounding, the frames had a Michelson contrast of {low}{f' to {high}' * (low != high)}."
            + " Where the display was not calibrated, that is the contrast of the code values." * uncalibrated
        )


def _clocks(results: AnalysisResults) -> list[str]:
    trials = results.inputs.trials
    counts = Counter(trials.clock if len(trials) else ())
    parts = [f"{meaning} ({counted(counts[clock], 'trial')})" for clock, meaning in _CLOCKS.items() if clock in counts]
    return [f"The time of a frame was {', or '.join(parts)}."] if parts else []


def _stimulus(study: Study) -> str:
    display = study.display
    refresh = (
        f"variable refresh from {display.min_hz:g} to {display.max_hz:g} Hz"
        if display.refresh == "variable"
        else f"a fixed refresh of {display.max_hz:g} Hz"
    )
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
    width, distance = f"{display.width_cm:g} cm", f"{display.distance_cm:g} cm ({display.geometry.width_deg:.1f}°)"
    geometry = f", was {width} wide and was seen from {distance}."
    if not display.is_geometry_confirmed:
        geometry = f". Its width and distance are unconfirmed: the defaults, {width} and {distance}, were assumed."
    return (
        f"{' '.join(looks)} The screen had {display.width_px} × {display.height_px} pixels and {refresh}{geometry} "
        "Speeds are means over that width; at the centre they were "
        f"{display.geometry.centre_speed_factor - 1:.0%} higher ({_centre_speeds(study)} deg/s). Motion was "
        f"simulated at 20 kHz, and each frame was the mean of {averaged} over the exposure time.{angles} {_task(study)}"
    )


def _centre_speeds(study: Study) -> str:
    factor = study.display.geometry.centre_speed_factor
    return _listed(round(used.speed_deg_s * factor, 1) for used in study.used_sets)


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
        return f"The task was to {study.response.methods_phrase}.{shown}{replay}"
    starts = ", each from a random position" * any(each.path != "centred" for each in study.stimuli.values())
    return (
        f"Each trial had two showings of {settings.duration_s:g} s in random order, the test and an even reference at "
        f"{settings.reference_hz:g} Hz{starts}. "
        f"The task was to {study.response.methods_phrase}.{' Every answer got feedback.' * settings.feedback}{replay}"
    )


def _procedure(study: Study) -> str:
    settings, design = study.procedure, study.design
    variable = variable_of(study)
    levels, unit = variable.levels(study), variable.unit
    span = f"{_listed(levels.offered) if levels.is_discrete else f'{levels.lowest:g} to {levels.highest:g}'} {unit}"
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
    if settings.method == "constant":
        return (
            f"By the method of constant stimuli, each set was shown {settings.trials_per_set} times, equally often "
            f"at {_listed(constant_levels(study))} {unit}. {interleaving}"
        )
    nearest = f" (each rounded to a {variable.noun} that the display could show)" * levels.is_discrete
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
    early = f"in the first {settings.min_view_s:g} s" if settings.duration_s is None else "before the last frame"
    every = study.design.break_every_trials
    breaks = f" A break was offered after every {counted(every, 'trial')}." if every else ""
    return (
        f"Sessions had {counted(settings.practice_trials, 'practice trial')}, and {settings.catch_fraction:.0%} "
        f"of later trials were catch trials.{breaks} Answers {early} were ignored. A trial was "
        f"mistimed if, by software timestamps, more than {100 * timing.max_mistimed_fraction:g}% of its frame periods "
        f"were over {timing.tolerance_ms:g} ms off, or one was over {max(timing.max_stall_ms, timing.tolerance_ms):g} "
        f"ms off. Such a trial {fate}."
    )


def _criterion(results: AnalysisResults) -> Iterator[str]:
    used, criterion = (
        results.by_session,
        f"{results.inputs.response.p_at_threshold:.0%} right choices, before wrong key presses",
    )
    variable = results.inputs.variable
    if reference_hz := stated_reference_hz(used):
        yield (
            f"The criterion was {criterion}. The just-noticeable difference (JND) is the difference in frame time that "
            f"meets it, and the threshold is the rate that lies one JND below {reference_hz:.5g} Hz."
        )
    else:
        yield f"The threshold is the {variable.label} that meets the criterion of {criterion}."
    if used.answers.count():
        gentle = "Φ(0.6745 (x / JND)^k) for a difference x in frame time"
        if variable != FRAME_RATE:
            gentle = f"Φ(0.6745 (x / threshold)^k) for a {variable.label} x"
        yield (
            f"The fit averaged over gentle curves, {gentle}, and steep ones, which are cumulative normals over the "
            f"{variable.noun} with a floor of 50%. Each was weighed by all the data, and 0.5 to 8% of the key presses "
            "could be wrong."
        )
    if used.order_bias.count():
        yield "A probit term for the order of the showings allowed for each participant's own bias."


def _analysis(results: AnalysisResults) -> str:
    used = results.by_session
    averaged = _listed(used.reversals_averaged.dropna()) if used.reversals_averaged.notna().any() else "fine"
    estimators = {
        "reversals": f"the mean of a staircase's last {averaged} reversals",
        "psychometric": "the 50% point of a cumulative normal with lapses, fitted to a set's answers",
        "bayesian": "the posterior mean of the participant's surface, which pools all sets",
        "given": "taken from the input table",
    }
    if is_choice := results.inputs.response.is_forced_choice:
        estimators["psychometric"] = "the posterior median from a set's own choices"
        estimators["bayesian"] = "estimated from all of a participant's sets, with a surface over the log JND"
    found_by = ", or ".join(text for name, text in estimators.items() if name in set(used.estimator))
    sentences = [*(_criterion(results) if is_choice else ()), f"A threshold was {found_by}."]
    if (used.runs > 1).any():
        sentences.append("Where a set had several staircases, their means of reversals were averaged.")
    if used.at_least.count() + used.at_most.count():
        sentences.append("Thresholds beyond the levels shown were kept as bounds, which the ANOVAs could not use.")
    if (results.thresholds.sessions > 1).any():
        sentences.append(f"Repeat sessions were averaged{' on the log JND' * isinstance(results.scale, LogJnd)}.")
    if results.exclusions:
        people = {flag.participant for flag in results.exclusions} - set(used.participant)
        sets = {(flag.participant, flag.cell) for flag in results.exclusions if flag.participant not in people}
        sentences.append(
            f"{counted(len(people), 'participant')} and {counted(len(sets), 'further set')} were excluded."
        )
    tests = {outcome.test for outcome, _ in results.tests if outcome.result}
    if "bayesian" in set(used.estimator) and tests - {"slope", "mixed_model"}:
        sentences.append("No ANOVA used a pooled estimate: a fit to the set's own answers, if any, took its place.")
    descriptions = {
        "factorial": "All factors were tested together at α = .05, by an ANOVA with "
        "type III sums of squares and the Greenhouse-Geisser correction.",
        "anova": "Speed was tested at each exposure by one-way ANOVA and Tukey's test.",
        "rm_anova": "Exposure was tested at each speed by repeated-measures ANOVA, and Tukey's test on its error term.",
        "rm_anova_2way": "Speed, exposure and their interaction were tested at α = .05 by a two-way "
        "repeated-measures ANOVA with the Greenhouse-Geisser correction.",
        "mixed_model": "Covariates, and any effect of a condition or a group for which the ANOVA had lost participants "
        "to bounds or had lost half of them, were tested in a linear mixed model with random effects of participants. "
        "It took bounds as censored values. Participants' levels and slopes were compared by Wald's F test, and all "
        "else was tested by Hotelling's test on a jackknife over participants.",
        "slope": "Where an ANOVA was not possible on most participants, or lost some to bounds, the hypotheses were "
        "judged at α = .05 by the slopes of a linear mixed model, with errors from a jackknife over participants.",
    }
    sentences += ["All tests were on the logarithm of the JND."] * isinstance(results.scale, LogJnd)
    sentences += [text for test, text in descriptions.items() if test in tests]
    if used.shutter_deg.any() and tests:
        sentences.append("For sets with a shutter angle, the levels of exposure in those tests were the angles.")
    if any(pairs for _, pairs in results.tests):
        sentences.append("Each pair of levels was also compared on its own error term, with Tukey's adjustment.")
    libraries = sorted({outcome.result.library for outcome, _ in results.tests if outcome.result} - {""})
    if libraries:
        named = " and ".join(f"{name} {results.versions[name]}" for name in libraries)
        sentences.append(f"The ANOVAs were computed with {named}.")
    if results.reliabilities:
        sentences.append(
            f"Repeat sessions were compared by McGraw and Wong's ICC(A,1) (pingouin {results.versions['pingouin']})."
        )
    if results.model and results.plane:
        censored = "censored (Tobit) " * bool(results.plane.regression.bounds)
        own = results.plane.data.random_terms()
        own = [*own[:1], *(f"slope over {term}" for term in own[1:])]
        random = f", in which each participant had their own {join_with_and(own)}" if own else ""
        intervals = " Its 95% intervals came from a jackknife over participants." * bool(results.model.intervals_95)
        sentences.append(f"The plane was fitted as a {censored}linear mixed model{random}.{intervals}")
        if results.plane.data.by_angle and "exposure" in results.plane.terms:
            sentences.append(
                "A shutter angle entered it as the exposure at the threshold. That shares the threshold's error, so it "
                "was instrumented by the exposure at a common rate (two-stage least squares)."
            )
        if terms := [name for name in ("luminance", "contrast") if getattr(results.model, name)]:
            sentences.append(
                f"The slope over log {' and log '.join(terms)} came from a second such model, with a mean for each set."
                + " Its lack of fit was tested against a mean for each level of light."
                * bool(results.fits[0].terms.lack_of_fit)
            )
    return " ".join([*sentences, f"The software was critfps {results.versions['critfps']}."])
