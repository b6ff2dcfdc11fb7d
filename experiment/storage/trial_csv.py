"""A record as a table with one row a trial."""

import csv
import io
import zlib
from collections.abc import Iterable, Sequence

from experiment.session.trials import AnsweredTrial
from experiment.storage.identifiers import TEXT_ID_PREFIX, guard_cell
from experiment.storage.record import Header
from experiment.study.settings import Study

CSV_FORMAT_VERSION = 2
_ADDED_IN_VERSION = {"clock": 2}

# Name: (description, unit). Units are empty for labels and counts.
COLUMNS = {
    "participant": ("The participant's ID. An apostrophe guards one that looks like a formula.", ""),
    "session": ("The participant's session, from 1.", ""),
    "source": ("human, pilot (display not verified) or simulated.", ""),
    "block": ("The block's place in the session, from 1. Practice is 0.", ""),
    "trial": ("The trial's place in the session, from 1.", ""),
    "kind": ("test, practice or catch.", ""),
    "set": ("The set's case-sensitive label. Empty for a speed between sets.", ""),
    "speed_deg_s": ("Speed of the bar.", "degrees per second"),
    "exposure_ms": ("Exposure time of the simulated camera.", "milliseconds"),
    "frame_rate_hz": ("The frame rate presented.", "hertz"),
    "achieved_rate_hz": ("The rate by software timestamps. In simulated data, the nominal rate.", "hertz"),
    "response": ("jerky or smooth.", ""),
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
    "stimulus": ("Direction, size and blurring. Sessions are comparable only where these agree.", ""),
    "participant_text": (f"The ID behind '{TEXT_ID_PREFIX}', so that no spreadsheet turns 007 into 7.", ""),
    "format_version": ("The version of this table's layout.", ""),
    "clock": ("Which timestamps judged the trial: driver, software, or queued (not verified).", ""),
}


def trials_as_csv(header: Header, trials: Iterable[AnsweredTrial], version: int = CSV_FORMAT_VERSION) -> str:
    """There is never a byte-order mark: Psych-DS's validator would take it for a part of the first header."""
    columns = [name for name in COLUMNS if _ADDED_IN_VERSION.get(name, 1) <= version]
    rows = ([row.get(name) for name in columns] for row in _rows(header, trials, version))
    return csv_text(columns, rows).removeprefix("\ufeff")


def _rows(header: Header, trials: Iterable[AnsweredTrial], version: int) -> Iterable[dict[str, object]]:
    study = header.study
    stimulus = _describe_stimulus(study)
    for answered in trials:
        trial, timing = answered.trial, answered.answer.timing
        row: dict[str, object] = {
            "participant": header.participant,
            "session": header.session,
            "source": header.source,
            "block": trial.block,
            "trial": answered.number,
            "kind": trial.kind,
            "set": trial.set,
            "speed_deg_s": trial.speed_deg_s,
            "exposure_ms": trial.exposure_ms,
            "frame_rate_hz": trial.frame_rate_hz,
            "achieved_rate_hz": timing.achieved_rate_hz if timing else trial.frame_rate_hz,
            "response": answered.answer.response,
            "expected_response": trial.expected,
            "response_time_s": answered.answer.response_time_s,
            "valid": answered.valid,
            "method": study.procedure.method,
            "coarse_reversals": study.procedure.coarse_reversals,
            "fine_reversals": study.procedure.fine_reversals,
            "refresh": study.display.refresh,
            "stimulus": stimulus,
            "participant_text": TEXT_ID_PREFIX + header.participant,
            "format_version": version,
        }
        if timing:
            for name in ("mistimed", "mistimed_fraction", "median_period_error_ms", "max_period_error_ms", "clock"):
                row[name] = getattr(timing, name)
        yield row


def _describe_stimulus(study: Study) -> str:
    display = study.display
    if display.luminance_table is not None:
        blur = f"light by table {zlib.crc32(repr(display.luminance_table).encode()):08x}"
    else:
        blur = "code values" if display.gamma is None else f"light at gamma {display.gamma:g}"
    size = f"{display.width_px}x{display.height_px} px / {display.geometry.width_deg:.1f} deg wide"
    return f"{study.stimulus.direction} / {size} / {blur}"


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which users' text stays text. Excel needs a byte-order mark to read anything but ASCII."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(value) for value in row] for row in rows)
    text = buffer.getvalue()
    return text if text.isascii() else "\ufeff" + text


def _cell(value: object) -> str:
    if isinstance(value, str):
        return guard_cell(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return "" if value != value else f"{value:.12g}"
    return "" if value is None else str(value)
