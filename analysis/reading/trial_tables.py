"""Tables with one row per trial, ours or another lab's."""

import re
from shlex import quote

import numpy as np
import pandas as pd

from analysis.common.schema import TrialRow, table_of
from analysis.reading import parse
from analysis.reading.choice_direction import with_right_answers
from analysis.reading.missed_trials import ask_about_hidden_misses, drop_unanswered
from analysis.reading.notes import ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.parse import MISSING, YES_AND_NO
from analysis.reading.shared_columns import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    holds_clips,
    identity_columns,
    references_hz,
    set_columns,
    task_of,
    variable_in,
)
from analysis.reading.summaries import named_in_full
from analysis.reading.table import TextTable
from analysis.reading.unused_columns import unused_columns
from critfps import InputError
from experiment.responses import response_of
from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.response import Response
from experiment.storage.trial_csv import CSV_FORMAT_VERSION
from experiment.study.settings import Study
from experiment.variables.offset import OFFSET

COUNT_COLUMNS = ("n_jerky", "n_smooth", "n_correct")
ANSWER_COLUMNS = ("response", "jerky", "smooth", "correct")
_MAX_TRIALS = 2_000_000
# To infer a fixed display from rates that are all whole fractions of one refresh rate.
_MIN_RATES_TO_INFER = 3
_MAX_REFRESH_HZ = 500
_MAX_REFRESHES_PER_FRAME = 12  # at the highest rate shown
_REFRESH_TOLERANCE = 0.02  # in refreshes, for rates that were rounded
_INTERVALS = {"first": "first", "second": "second", "1": "first", "2": "second"} | dict.fromkeys(MISSING, "")
_JSPSYCH_PLUGIN = re.compile(r"[a-z-]+-response|psychophysics")
_IS_JERKY = {"jerky": True, "smooth": False, "fluid": False}


def _one_of(*words: str) -> dict[str, str]:
    return {word: word for word in words}


def holds_trials(table: TextTable) -> bool:
    has_answers = any(name in table for name in ("response", "jerky", "smooth", "n_jerky", "n_smooth"))
    return has_answers or (_level_column(table) in table and variable_in(table).threshold_column not in table)


def _level_column(table: TextTable) -> str:
    """The one that no table of trials can do without. An offset's mean frame rate need not be known."""
    return OFFSET.name if variable_in(table) == OFFSET else "frame_rate_hz"


def require_trials(table: TextTable) -> None:
    table.require(_level_column(table))
    if table.is_ours and any(
        v > CSV_FORMAT_VERSION for v in parse.numbers(table, "format_version", 0, 1e9, optional=True)
    ):
        raise InputError(f"{table.origin} was written by a newer critfps. Upgrade critfps.")


def read_trials(table: TextTable, options: ReadOptions) -> pd.DataFrame:
    """A row of counts becomes one row for each of the two answers, with the count as its weight."""
    require_trials(table)
    task = task_of(table) or (options.study.procedure.task if options.study else "")
    column = _answer_column(table, task, options)
    table.require(column, alternative="For ratings, use --column rating=HEADER.")
    if column.endswith("correct") and not response_of(task).is_forced_choice:
        task = FORCED_CHOICE.name
    _drop_rows_without_trials(table, column)
    counts = _read_counts(table, as_correct=column == "n_correct") if column in COUNT_COLUMNS else None
    trials = _parse_rows(table, column, task, options)
    if counts:
        trials = pd.concat([trials.assign(detected=True, weight=counts[0]), trials.assign(weight=counts[1])])
        trials = trials[trials.weight > 0].reset_index(drop=True).assign(method="counts", trial=np.nan)
    else:
        trials = _with_study(trials, table, options.study) if options.study else _with_inferred_refresh(trials, table)
    is_coded_as_yes_no = response_of(task).is_forced_choice and not column.endswith("correct") and len(trials)
    return with_right_answers(trials, table, column) if is_coded_as_yes_no else trials


def _kinds(table: TextTable) -> list[str]:
    """jsPsych's own trial_type holds the names of its plugins, and says nothing about practice."""
    if table.header_of("kind") == "trial_type" and all(map(_JSPSYCH_PLUGIN.fullmatch, table.peek("kind"))):
        return ["test"] * len(table)
    return parse.choices(table, "kind", _one_of("test", "practice", "catch"), absent="test")


def _drop_rows_without_trials(table: TextTable, column: str) -> None:
    """Rows with no answer in `column`, and the totals in a table of counts."""
    drop_unanswered(table, column)
    if column not in COUNT_COLUMNS:
        ask_about_hidden_misses(table, column)
    else:
        table.drop_summary_ids(named_in_full)


def presentation_columns(table: TextTable) -> dict[str, object]:
    """What was shown in each trial, and how well, whatever the task."""
    variable = variable_in(table)
    table.require(variable.name)
    return {
        "block": parse.ordinals(table, "block"),
        "run": table.texts("run"),
        "trial": parse.numbers(table, "trial", 0, 1e9, optional="trial" not in table),
        "kind": _kinds(table),
        "frame_rate_hz": parse.numbers(
            table, "frame_rate_hz", MIN_RATE_HZ, MAX_RATE_HZ, optional="frame_rate_hz" not in table
        ),
        "level": parse.numbers(table, variable.name, *variable.limits),
        "detected_at": variable.detected_at,
        "achieved_rate_hz": parse.numbers(table, "achieved_rate_hz", 0, 1e6, optional=True),
        "response_time_s": parse.response_times_s(table),
        "valid": parse.choices(table, "valid", YES_AND_NO, absent="true"),
        "mistimed": parse.choices(table, "mistimed", dict.fromkeys(MISSING, False) | YES_AND_NO),
        "median_period_error_ms": parse.numbers(table, "median_period_error_ms", 0, 1e9, optional=True),
        "clock": table.texts("clock") if table.is_ours else "",
        "refresh": parse.choices(table, "refresh", _one_of("variable", "fixed", "")),
    }


def _parse_rows(table: TextTable, column: str, task: str, options: ReadOptions) -> pd.DataFrame:
    return table_of(
        TrialRow,
        len(table),
        {
            **identity_columns(table),
            "task": task,
            **set_columns(table, options.study),
            **presentation_columns(table),
            "detected": False if column in COUNT_COLUMNS else _answers(table, column, options, task),
            "expected_response": parse.choices(table, "expected_response", _expectations(response_of(task))),
            "method": parse.choices(table, "method", _one_of("staircase", "bayesian", "constant", "")),
            "has_listed_levels": list(map(bool, table.texts("levels"))) if table.is_ours else False,
            "coarse_reversals": parse.numbers(table, "coarse_reversals", 0, 1000, optional=True),
            "fine_reversals": parse.numbers(table, "fine_reversals", 1, 1000, optional=True),
            "reference_hz": references_hz(table, options.study) if response_of(task).is_forced_choice else np.nan,
            "reference_is": parse.choices(table, "reference_is", _INTERVALS)
            if response_of(task).is_forced_choice
            else "",
        },
    ).assign(**unused_columns(table))


def _expectations(response: Response) -> dict[str, str]:
    """By a catch trial's obvious answer: "jerky" if it should be detected, and "smooth" if it should not."""
    meanings = _one_of("jerky", "smooth") | dict.fromkeys(FORCED_CHOICE.answers, "jerky")
    if not response.is_forced_choice:
        meanings |= {response.answer_for(True, None): "jerky", response.answer_for(False, None): "smooth"}
    return meanings | dict.fromkeys(MISSING, "")


def _answer_column(table: TextTable, task: str, options: ReadOptions) -> str:
    """Whether a choice was correct is the answer in a comparison, and where no other column can be."""
    present = [name for name in (*COUNT_COLUMNS, *ANSWER_COLUMNS) if name in table]
    correctness = [name for name in present if name.endswith("correct") and table.peek(name) - {""}]
    others = [name for name in present if not name.endswith("correct")]
    is_understood = (
        others != ["response"]
        or options.jerky
        or options.smooth
        or {*map(_plain, table.peek("response"))} & {*_IS_JERKY}
    )
    if correctness and (response_of(task).is_forced_choice or not (task or (others and is_understood))):
        return correctness[0]
    return (others or ["response"])[0]


def _with_study(trials: pd.DataFrame, table: TextTable, study: Study) -> pd.DataFrame:
    """The table must agree with the study given for it."""
    for column, setting in (("method", study.procedure.method), ("refresh", study.display.refresh)):
        if (conflicts := ~trials[column].isin(["", setting])).any():
            row = int(conflicts.argmax())
            table.fail(
                row, f"{column} is {trials[column][row]}, but --study says {setting}. Give the table's own study."
            )
    return trials.assign(method=study.procedure.method, refresh=study.display.refresh)


def _with_inferred_refresh(trials: pd.DataFrame, table: TextTable) -> pd.DataFrame:
    """The mean of reversals between a fixed display's far-apart rates would be plausible and wrong."""
    rates_hz = np.unique(trials.frame_rate_hz)
    # The thresholds of clips and of forced choices never come from reversals.
    if holds_clips(table) or any(response_of(task).is_forced_choice for task in trials.task.unique()):
        return trials
    # Even steps such as 10, 20, 30 and 40 Hz are fractions of 120 Hz too, and their reversals are sound on any display.
    if "refresh" in table or len(rates_hz) < _MIN_RATES_TO_INFER or np.allclose(np.diff(rates_hz, 2), 0):
        return trials
    for refresh_hz in rates_hz.max() * np.arange(1, _MAX_REFRESH_HZ // rates_hz.max() + 1)[:_MAX_REFRESHES_PER_FRAME]:
        refreshes = refresh_hz / rates_hz
        if np.abs(refreshes - refreshes.round()).max() < _REFRESH_TOLERANCE:
            table.notes.append(ReadNote.FIXED_DISPLAY(refresh_hz=refresh_hz))
            return trials.assign(refresh="fixed")
    return trials


def _plain(answer: str) -> str:
    """A spreadsheet may save the answer 1 as 1.0."""
    return answer.casefold().removesuffix(".0").removesuffix(",0")


def _question_about_answers(table: TextTable, column: str, task: str, values: str) -> str:
    naming = f"--column {quote(f'correct={table.header_of(column)}')}, " * (column != "correct")
    as_choices = f"{naming}--recode correct:VALUE=right and --recode correct:VALUE=wrong"
    if response_of(task).is_forced_choice:
        return f"does that mean right or wrong? The column holds {values}. Say which is which with {as_choices}"
    as_ratings = quote(f"rating={table.header_of('rating' if 'rating' in table else column)}")
    return (
        f"does that mean jerky or smooth? The column holds {values}. Say which is which with --jerky VALUE and "
        "--smooth VALUE"
        + f". If they are right and wrong choices, use {as_choices}" * ("reference_hz" in table)
        + f". If this is a table of ratings, use --column {as_ratings}"
        * ("rating" in table or len(table.peek(column)) > 2)
    )


def _answers(table: TextTable, column: str, options: ReadOptions, task: str) -> list[bool]:
    found = sorted({_plain(cell) for cell in table.texts(column)})
    meanings, response = dict(_IS_JERKY), response_of(task)
    if not response.is_forced_choice:  # whose answers mean nothing without the place of the reference
        meanings |= {answer: response.is_detected(answer, None) for answer in response.answers}
    if column != "response":  # the header asks the question, so yes and no are clear
        meanings |= {word: yes == (column != "smooth") for word, yes in YES_AND_NO.items()}
    told = {_plain(word): True for word in options.jerky} | {_plain(word): False for word in options.smooth}
    if column == "correct":
        meanings, told = meanings | {"correct": True, "right": True, "wrong": False, "incorrect": False}, {}
    meanings |= told
    unknown = [word for word in found if word not in meanings]
    if len(found) == 2 and len(unknown) == 1 and (other := told.get(found[1 - found.index(unknown[0])])) is not None:
        meanings[unknown[0]] = not other

    def meaning_of(cell: str) -> bool:
        if _plain(cell) not in meanings:
            raise ValueError(_question_about_answers(table, column, task, ", ".join(found[:6])))
        return meanings[_plain(cell)]

    return parse.each(table, column, meaning_of)


def _read_counts(table: TextTable, *, as_correct: bool) -> tuple[list[int], list[int]]:
    """How many answers in each row were jerky (or correct), and how many were not."""
    names = [name for name in (("n_correct",) if as_correct else ("n_jerky", "n_smooth")) if name in table]
    if len(names) < 2:
        table.require("n_trials")
    columns = {name: _whole_numbers(table, name) for name in (*names, "n_trials") if name in table}
    jerky, smooth = [], []
    for row in range(len(table)):
        given = {name: values[row] for name, values in columns.items()}
        total = given.get("n_trials", sum(given.values()))
        jerky.append(total - given["n_smooth"] if names == ["n_smooth"] else given[names[0]])
        smooth.append(given.get("n_smooth", total - jerky[-1]))
        if min(jerky[-1], smooth[-1]) < 0 or jerky[-1] + smooth[-1] != total:
            table.fail(row, f"the counts do not add up: {', '.join(f'{k} is {v}' for k, v in given.items())}.")
    if sum(jerky) + sum(smooth) > _MAX_TRIALS:
        raise InputError(f"{table.origin} counts more than {_MAX_TRIALS:,} trials, which is the limit.")
    return jerky, smooth


def _whole_numbers(table: TextTable, name: str) -> list[int]:
    values = parse.numbers(table, name, 0, _MAX_TRIALS)
    for row, value in enumerate(values):
        if not value.is_integer():
            table.fail(row, f"{table.header_of(name)} is {value:g}. Give a number of answers, not a share.")
    return [int(value) for value in values]
