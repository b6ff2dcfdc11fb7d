"""A record as a table with one row a trial."""

from collections.abc import Iterable
from functools import cache, partial
from itertools import takewhile

from critfps.common.tables.writing import csv_text
from experiment.checks.visibility import shown_contrast
from experiment.storage.identifiers import TEXT_ID_PREFIX
from experiment.storage.record import Header, derived_fields, fields_of, trial_fields
from experiment.storage.stimulus_cell import describe_stimulus, encode_cell
from experiment.study.scenes import photometry
from experiment.study.settings import Study
from experiment.trials import AnsweredTrial
from experiment.variables import variable_of

CSV_FORMAT_VERSION = 4

# Name: (description, unit). Units are empty for labels and counts.
COLUMNS = {
    "participant": ("The participant's ID. An apostrophe guards one that looks like a formula.", ""),
    "session": ("The participant's session, from 1.", ""),
    "source": ("human, pilot (display not verified) or simulated.", ""),
    "block": ("The block's place in the session, from 1. Practice is 0.", ""),
    "trial": ("The trial's place in the session, from 1.", ""),
    "kind": ("test, practice or catch.", ""),
    "set": ("The set's case-sensitive label. Empty for a speed between sets.", ""),
    "speed_deg_s": ("Speed of the pattern, as a mean over the screen's width.", "degrees per second"),
    "exposure_ms": ("Exposure time of the simulated camera, in the test showing.", "milliseconds"),
    "frame_rate_hz": ("The frame rate presented.", "hertz"),
    "achieved_rate_hz": ("The rate by software timestamps. In simulated data, the nominal rate.", "hertz"),
    "response": ("jerky or smooth. In a comparison, first or second. For a rating, its digit.", ""),
    "expected_response": ("The obvious answer to a practice or catch trial.", ""),
    "response_time_s": ("From the first frame to the answer, to within a frame.", "seconds"),
    "valid": ("false if the trial was mistimed and therefore does not count.", ""),
    "mistimed": ("Whether the timing broke the study's limits. Empty in simulated data.", ""),
    "mistimed_fraction": ("The share of frame periods outside the tolerance.", "proportion"),
    "median_period_error_ms": ("Median distance of a period from its target, by software.", "milliseconds"),
    "max_period_error_ms": ("Largest distance of a period from its target, by software.", "milliseconds"),
    "method": ("staircase, bayesian or constant.", ""),
    "coarse_reversals": ("Reversals before a staircase's fine phase.", ""),
    "fine_reversals": ("Reversals that a staircase's threshold is the mean of.", ""),
    "refresh": ("The display's refresh: variable or fixed.", ""),
    "stimulus": ("What was shown, and how. Sessions are comparable only where these agree.", ""),
    "participant_text": (f"The ID behind '{TEXT_ID_PREFIX}', so that no spreadsheet turns 007 into 7.", ""),
    "format_version": ("The version of this table's layout.", ""),
    "clock": ("Which timestamps judged the trial: driver, software, or queued (not verified).", ""),
    "condition": ("The condition's name. Empty in a study without conditions.", ""),
    "luminance_cd_m2": ("Luminance of the pattern's brighter level, or a picture's mean.", "candelas per square metre"),
    "contrast": ("Michelson contrast of the pattern, by the study file.", "proportion"),
    "task": ("jerky, compare (which of two showings was smoother) or rating.", ""),
    "reference_hz": ("In a comparison, the frame rate of the other showing.", "hertz"),
    "reference_achieved_rate_hz": ("The reference's rate by software timestamps.", "hertz"),
    "reference_is": ("Whether the reference was shown first or second.", ""),
    "correct": ("Whether the participant chose the reference.", ""),
    "shown_contrast": ("Michelson contrast of the frames. Of code values, if there is no calibration.", "proportion"),
    "replays": ("How often the participant asked to see the trial again.", ""),
    "centre_speed_deg_s": ("Speed at the screen's centre.", "degrees per second"),
    "onset_utc": ("The first frame's software timestamp, in ISO 8601. Empty in simulated data.", ""),
    "nearest_to_cross_deg": ("Least distance from the pattern's edge to the screen's middle.", "degrees"),
    "reference_nearest_to_cross_deg": ("The same for the reference.", "degrees"),
    "shutter_deg": ("The set's shutter angle, if it has one: the exposure is this share of 360.", "degrees"),
    "reference_exposure_ms": ("In a comparison, the exposure time of the reference.", "milliseconds"),
    "levels": ("The only levels that test trials could show, with spaces between them. Empty for a range.", ""),
}
_RATING_COLUMNS = {
    "rating": ("The participant's rating. A higher one is better.", ""),
    "scale_min": ("The lowest rating on the scale.", ""),
    "scale_max": ("The highest rating on the scale.", ""),
}
CLIP_COLUMNS = {
    "clip_sha256": ("The hash of the set's clip.", ""),
    "capture_hz": ("The rate of the camera that recorded the clip.", "hertz"),
    "frames_sent": ("How many of the clip's frames the test showing holds. frame_rate_hz is their mean rate.", ""),
}
_FIRST_ADDED_AFTER = {1: "clock", 2: "shown_contrast", 3: "onset_utc"}
"""By version. Each adds its columns at the end."""


def added_columns(study: Study) -> dict[str, tuple[str, str]]:
    """The entries that `COLUMNS` lacks for the study's variable, task and clips."""
    variable = variable_of(study)
    level = {} if variable.name in COLUMNS else {variable.name: (f"The {variable.label} presented.", variable.unit)}
    return level | (_RATING_COLUMNS if study.response.is_rating else {}) | (CLIP_COLUMNS if study.shows_clips else {})


def trials_as_csv(header: Header, trials: Iterable[AnsweredTrial], version: int = CSV_FORMAT_VERSION) -> str:
    """There is never a byte-order mark: Psych-DS's validator would take it for a part of the first header."""
    columns = [
        *takewhile(lambda name: name != _FIRST_ADDED_AFTER.get(version), COLUMNS),
        *added_columns(header.study),
    ]
    rows = ([row.get(name) for name in columns] for row in _rows(header, trials, version))
    return csv_text(columns, rows).removeprefix("\ufeff")


def _rows(header: Header, trials: Iterable[AnsweredTrial], version: int) -> Iterable[dict[str, object]]:
    """A column that has the name of a field of the header, the trial or the answer holds that field."""
    study = header.study
    looks = {
        name: (encode_cell(describe_stimulus(study, name)), *photometry(study, name, nominal=version < 3))
        for name in study.condition_names
    }
    shared = {
        **fields_of(header),
        **study.procedure.model_dump(include={"task", "method", "coarse_reversals", "fine_reversals"}),
        "levels": " ".join(f"{level:g}" for level in study.procedure.levels or ()),
        "scale_min": study.procedure.scale[0],
        "scale_max": study.procedure.scale[1],
        "refresh": study.display.refresh,
        "participant_text": TEXT_ID_PREFIX + header.participant,
        "format_version": version,
    }
    contrast_of = cache(partial(shown_contrast, study))
    for answered in trials:
        trial, test, timing = answered.trial, answered.trial.test, answered.answer.timing
        row = shared | trial_fields(trial, study) | fields_of(answered.answer) | derived_fields(answered, study)
        row |= {"trial": answered.number, "valid": answered.valid, "expected_response": trial.expected}
        row["rating"] = answered.answer.response
        row["stimulus"], row["luminance_cd_m2"], row["contrast"] = looks[trial.condition]
        if test.clip:
            row["clip_sha256"] = study.file_sha256[f"sets.{test.clip}.clip"]
            row["capture_hz"] = study.measured_clips[test.clip].capture_hz
        else:
            row["centre_speed_deg_s"] = round(test.speed_deg_s * study.display.geometry.centre_speed_factor, 2)
        row["shown_contrast"] = answered.shown_contrast
        # An earlier record lacks it, but holds all that is needed to draw anything other than a picture.
        if answered.shown_contrast is None and not (test.clip or study.source_of(trial.condition).shows_file):
            row["shown_contrast"] = contrast_of(trial.condition, test.speed_deg_s, test.exposure_ms)
        row["achieved_rate_hz"] = timing.achieved_rate_hz if timing else test.plan.rate_hz
        if trial.reference:
            reference = answered.answer.reference_timing
            row["reference_achieved_rate_hz"] = (
                reference.achieved_rate_hz if reference else trial.reference.plan.rate_hz
            )
            row["correct"] = answered.detected
        if timing:
            # The worse showing's values. If only one showing has the driver's clock, the other's name sorts last.
            for name in ("mistimed", "mistimed_fraction", "median_period_error_ms", "max_period_error_ms", "clock"):
                row[name] = max(getattr(each, name) for each in answered.answer.timings)
        yield row
