"""Recognise a column, and its unit, from the header that someone gave it."""

import re
from functools import lru_cache

_HERTZ = {"hz": 1.0, "hertz": 1.0, "fps": 1.0, "1s": 1.0}
SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "microseconds"), 1e-6),
}
_DEGREES_A_SECOND = {
    f"{angle}{per}{second}": 1.0
    for angle in ("deg", "degree", "degrees", "dva")
    for per in ("", "per")
    for second in ("s", "sec", "second", "s1")
} | {"dps": 1.0}

# Our name: (what people call it, the factor from each unit to ours).
_QUANTITIES = {
    "speed_deg_s": (("speed", "velocity", "barspeed"), _DEGREES_A_SECOND),
    "exposure_ms": (("exposuretime", "exposure", "texp"), {unit: 1000 * s for unit, s in SECONDS_IN.items()}),
    "threshold_hz": (("threshold", "thresh", "criticalframerate", "criticalrate", "critical", "fc"), _HERTZ),
    "frame_rate_hz": (("framerate", "rate"), _HERTZ),
    "response_time_s": (("responsetime", "reactiontime", "rt"), SECONDS_IN),
    "spread_hz": (("spread",), _HERTZ),
}
_LABELS = {
    "participant": ("participant", "participantid", "subject", "subjectid", "subj", "observer", "id", "pid", "person"),
    "response": ("response", "answer", "resp", "judgement", "judgment"),
    "jerky": ("jerky", "isjerky"),
    "smooth": ("smooth", "issmooth", "fluid"),
    "trial": ("trial", "trialnumber", "trialno", "trialn", "trialindex"),
    "session": ("session", "sessionnumber", "sessionid"),
    "set": ("set", "setlabel", "sequenceset"),
    "kind": ("kind", "trialtype", "trialkind"),
}
_OUR_OWN = (
    *("source", "block", "valid", "mistimed", "achieved_rate_hz", "median_period_error_ms", "expected_response"),
    *("method", "coarse_reversals", "fine_reversals", "refresh", "stimulus", "participant_text", "format_version"),
    "clock",
    *("estimator", "unpooled_hz", "support", "measured_from_deg_s", "measured_to_deg_s"),
)
COLUMN_NAMES = (*_LABELS, *_QUANTITIES, *_OUR_OWN)


def squeeze(header: str) -> str:
    """Drop case, spaces and punctuation."""
    plain = header.casefold().replace("°", "deg").replace("μ", "u")
    return re.sub(r"[\W_]", "", re.sub(r"\bin\b|_in_", "", plain))


_NAME_OF = {squeeze(name): name for name in _OUR_OWN}
_NAME_OF |= {alias: name for name, aliases in _LABELS.items() for alias in aliases}
_NAME_OF |= {
    alias + unit: name for name, (aliases, units) in _QUANTITIES.items() for alias in aliases for unit in ("", *units)
}


@lru_cache(maxsize=4096)
def column_name(header: str) -> str | None:
    """Our name for a header. A known quantity in an unknown unit, such as px/s, has none."""
    return _NAME_OF.get(squeeze(header))


def unit_factor(name: str, header: str) -> float | None:
    """What turns the column's values into our unit, or None if its header names no unit."""
    aliases, units = _QUANTITIES.get(name, ((), {}))
    squeezed = squeeze(header)
    for alias in aliases:
        if squeezed.startswith(alias) and squeezed[len(alias) :] in units:
            return units[squeezed[len(alias) :]]
    return units.get(squeeze(re.split(r"[\W_]+", header.strip(" )]"))[-1]))


def set_label(header: str) -> str:
    """The label in a wide table's header, such as "Set A (Hz)"."""
    return re.sub(r"(?i)^(set|threshold)[ _.-]+|[ _.]*[(\[]hz[)\]]$|[ _.]+hz$", "", header)
