"""Recognise a column from the header that someone gave it."""

import re
from functools import lru_cache

from analysis.reading.columns import units
from critfps.common.tables.cells import squeeze

# Our name: what people call it.
_QUANTITIES = {
    "speed_deg_s": ("speed", "velocity", "barspeed"),
    "exposure_ms": ("exposuretime", "exposure", "texp"),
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
    "shown_contrast",
)
COLUMN_NAMES = (*_LABELS, *_QUANTITIES, *_OUR_OWN)


_NAME_OF = {squeeze(name): name for name in _OUR_OWN}
_NAME_OF |= {alias: name for name, aliases in _LABELS.items() for alias in aliases}
_NAME_OF |= {
    alias + unit: name
    for name, aliases in _QUANTITIES.items()
    for alias in aliases
    for unit in ("", *units.UNITS[name])
}


@lru_cache(maxsize=4096)
def column_name(header: str) -> str | None:
    """Our name for a header. A known quantity in an unknown unit, such as px/s, has none."""
    return _NAME_OF.get(squeeze(header))


def unit_factor(name: str, header: str) -> float | None:
    """As `units.unit_factor`, which cannot tell the name from the unit in a header such as "exposurems"."""
    factor = units.unit_factor(name, header)
    if factor is None and column_name(header) == name:
        endings = (squeeze(header).removeprefix(alias) for alias in _QUANTITIES.get(name, ()))
        return next((units.UNITS[name][ending] for ending in endings if ending in units.UNITS[name]), None)
    return factor


def set_label(header: str) -> str:
    """The label in a wide table's header, such as "Set A (Hz)"."""
    return re.sub(r"(?i)^(set|threshold)[ _.-]+|[ _.]*[(\[]hz[)\]]$|[ _.]+hz$", "", header)
