"""Recognise a column, and the unit of its values, from its header."""

import math
import re
from functools import lru_cache

from analysis.common.schema import column_in_files
from critfps.common.tables.cells import header_key
from experiment.variables import VARIABLES
from experiment.variables.frame_rate import FRAME_RATE

SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "microseconds"), 1e-6),
}
_DURATIONS_S = SECONDS_IN | {"ns": 1e-9, "minutes": 60.0}
_MILLISECONDS = {unit: 1000 * seconds for unit, seconds in _DURATIONS_S.items()}
_ANGLES_DEG = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "dva", "grad", "grados", "gradi", "degrés"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
    "mrad": math.degrees(1e-3),
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}
_HERTZ = {"hz": 1.0, "hertz": 1.0, "fps": 1.0, "1s": 1.0, "khz": 1000.0} | {
    f"frames{per}{second}": 1.0 for per in ("", "per") for second in ("s", "sec", "second")
}
_DEGREES_PER_SECOND = {
    f"{angle}{per}{time}{power}": degrees / seconds
    for angle, degrees in _ANGLES_DEG.items()
    for per, power in (("", ""), ("per", ""), ("", "1"))
    for time, seconds in (_DURATIONS_S | {"min": 60.0}).items()
} | {"dps": 1.0}

# Our column's name: the factor from each unit, with its spaces and punctuation dropped, to ours.
UNITS = {
    "speed_deg_s": _DEGREES_PER_SECOND,
    **dict.fromkeys(("exposure_ms", "jnd_ms", "jitter_ms", "threshold_jitter_ms"), _MILLISECONDS),
    "shutter_deg": _ANGLES_DEG,
    "response_time_s": _DURATIONS_S,
    **dict.fromkeys(("threshold_hz", "frame_rate_hz", "spread_hz", "offset_hz", "threshold_offset_hz"), _HERTZ),
    "luminance_cd_m2": {**dict.fromkeys(("cdm2", "cdm²", "cdperm2", "nit", "nits"), 1.0), "fl": 3.4262591},
    "contrast": {"percent": 0.01},
}
# No factor converts these units into ours, wherever in the header they stand.
_INCONVERTIBLE = {
    *("px", "pix", "pixel", "pixels", "pps", "ppf", "cm", "mm", "km", "inch", "inches", "mps", "mph", "kph", "kmh"),
    *("rpm", "rps", "cpd", "cps", "log", "log10", "ln", "db"),
}
# A few letters in brackets are a unit, and so is a fraction.
_LOOKS_LIKE_UNIT = re.compile(r"[(\[]\s*([^\W\d]{1,3}|[^()\[\]]*/[^()\[\]]*)\s*[)\]]|(\w+\s*/\s*\w+)")
_UNIT_WORDS = {*_DURATIONS_S, *_ANGLES_DEG, *_HERTZ, "dps", "percent", "frame", "frames", "cycles", "refreshes"}
_UNIT_WORDS |= {"cd", "m2", "m²", "nit", "nits", "fl"}
_JOINING_WORDS = {"per", "1", "m", "min"}


class InconvertibleUnit(ValueError):
    """The message is the unit."""


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).casefold()
    for sign, word in (("°", " deg "), ("º", " deg "), ("μ", "u"), ("%", " percent "), ("⁻¹", " 1")):
        spaced = spaced.replace(sign, word)
    return [word for word in re.split(r"[\W_]+", spaced) if word and word != "in"]


@lru_cache(maxsize=4096)
def _factor_from_words(name: str, header: str) -> float | None:
    """What turns the column's values into our unit, or None if its header states no unit. Raises InconvertibleUnit."""
    if (units := UNITS.get(name)) is None:
        return None
    words = _words(header)
    if inconvertible := [word for word in words if word in _INCONVERTIBLE]:
        raise InconvertibleUnit(inconvertible[0])
    start = len(words)
    while start and words[start - 1] in _UNIT_WORDS | _JOINING_WORDS:
        start -= 1
    ending = words[start:]
    # A leading 1 or m may be part of the name, but "1/s" is not seconds and "m/s" is not milliseconds.
    if "".join(ending) in units and ending[0] != "m":
        return units["".join(ending)]
    stated = [word for word in ending if word in _UNIT_WORDS]
    if stated and ending[-1] in _JOINING_WORDS and "".join(stated) in units:  # as in threshold_hz_1
        return units["".join(stated)]
    if looks := _LOOKS_LIKE_UNIT.search(header):
        raise InconvertibleUnit(looks[1] or looks[2])
    if stated and not (name == "speed_deg_s" and ending == ["deg"]):
        raise InconvertibleUnit("/".join(word for word in ending if word != "per"))
    return None


# Our name: what people call it.
_QUANTITIES = {
    "speed_deg_s": ("speed", "velocity", "barspeed"),
    "exposure_ms": ("exposuretime", "exposure", "texp"),
    "shutter_deg": ("shutterangle", "shutterdeg", "shutterdegrees"),
    "threshold_hz": ("threshold", "thresh", "criticalframerate", "criticalrate", "critical", "fc"),
    "frame_rate_hz": ("framerate", "rate", "allintensities"),
    "response_time_s": ("responsetime", "reactiontime", "rt"),
    "spread_hz": ("spread",),
    "contrast": ("contrast",),
}
_LABELS = {
    "participant": ("participant", "participantid", "subject", "subjectid", "subj", "observer", "id", "pid", "person"),
    "response": ("response", "answer", "resp", "judgement", "judgment", "allresponses"),
    "jerky": ("jerky", "isjerky"),
    "smooth": ("smooth", "issmooth", "fluid"),
    "n_jerky": ("njerky", "numjerky", "numberjerky", "jerkycount"),
    "n_smooth": ("nsmooth", "numsmooth", "numbersmooth", "smoothcount"),
    "correct": ("correct", "iscorrect", "corr", "accuracy"),
    "n_correct": ("ncorrect", "numcorrect", "numbercorrect", "correctcount"),
    "n_trials": ("ntrials", "ntotal", "numtrials", "numberoftrials", "totaltrials"),
    "trial": ("trial", "trialnumber", "trialno", "trialn", "trialindex"),
    "session": ("session", "sessionnumber", "sessionid"),
    "run": ("run", "runnumber", "staircase", "staircaseid", "stair", "track"),
    "set": ("set", "setlabel", "sequenceset"),
    "kind": ("kind", "trialtype", "trialkind"),
    "reference_hz": (
        *("referencehz", "referencefps", "refhz", "reffps", "standardhz", "standardfps"),
        *("referencerate", "referenceratehz", "referenceframerate", "referenceframeratehz", "refrate"),
    ),
    "condition": ("condition",),
    "group": ("group",),
}
_OUR_OWN = (
    *("source", "block", "valid", "mistimed", "achieved_rate_hz", "median_period_error_ms", "expected_response"),
    *("method", "coarse_reversals", "fine_reversals", "refresh", "stimulus", "participant_text", "format_version"),
    *("estimator", "unpooled_hz", "support", "measured_from_deg_s", "measured_to_deg_s", "clock"),
    *("at_least_hz", "at_most_hz", "task", "luminance_cd_m2", "reference_is", "jnd_ms", "firm_bound"),
    *("shown_contrast", "levels", "clip_sha256"),
)


def _columns_of_other_variables() -> list[str]:
    """They are known only by their whole names, with the unit. A bare "jitter" is often that of a waiting time."""
    others = (variable for variable in VARIABLES.values() if variable != FRAME_RATE)
    read = ("threshold", "spread", "unpooled", "at_least", "at_most")
    return [column_in_files(name, variable) for variable in others for name in (variable.name, *read)]


RATING_NAMES = ("rating", "clip", "scale_min", "scale_max")
_EXACT_NAMES = (*_OUR_OWN, *_columns_of_other_variables(), *RATING_NAMES)
COLUMN_NAMES = tuple(dict.fromkeys((*_LABELS, *_QUANTITIES, *_EXACT_NAMES)))


_NAME_OF = {header_key(name): name for name in _EXACT_NAMES}
_NAME_OF |= {alias: name for name, aliases in _LABELS.items() for alias in aliases}
_NAME_OF |= {
    alias + unit: name for name, aliases in _QUANTITIES.items() for alias in aliases for unit in ("", *UNITS[name])
}


@lru_cache(maxsize=4096)
def column_name(header: str) -> str | None:
    """Our name for a header. A known quantity in an unknown unit, such as px/s, has none."""
    return _NAME_OF.get(header_key(header))


def unit_factor(name: str, header: str) -> float | None:
    """As `_factor_from_words`, which cannot tell the name from the unit in a header such as "exposurems"."""
    factor = _factor_from_words(name, header)
    if factor is None and column_name(header) == name:
        endings = (header_key(header).removeprefix(alias) for alias in _QUANTITIES.get(name, ()))
        return next((UNITS[name][ending] for ending in endings if ending in UNITS[name]), None)
    return factor


def set_label(header: str) -> str:
    """The label in a wide table's header, such as "Set A (Hz)"."""
    return re.sub(r"(?i)^(set|threshold)[ _.-]+|[ _.]*[(\[]hz[)\]]$|[ _.]+hz$", "", header)
