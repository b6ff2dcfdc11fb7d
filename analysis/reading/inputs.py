"""Gather datasets and tables into one table of trials and one of given thresholds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from analysis.common.schema import FACTORS, SET_KEY
from analysis.reading.choice_direction import settle_direction
from analysis.reading.clips import settle_clips
from analysis.reading.factors import settle_factors
from analysis.reading.files import (
    InputFile,
    check_participant_limit,
    check_set_limit,
    grids_of,
    input_files_in,
    open_table,
)
from analysis.reading.headers import column_name, set_label
from analysis.reading.notes import MissingColumn, ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.people import check_people, covariates_of
from analysis.reading.rating_scale import settle_scale
from analysis.reading.rating_tables import check_rating_limits, holds_ratings, read_ratings, settle_rated_sets
from analysis.reading.shared_columns import known_sets, variable_in
from analysis.reading.table import TextTable
from analysis.reading.threshold_tables import long_thresholds, wide_places, wide_thresholds
from analysis.reading.trial_tables import ANSWER_COLUMNS, COUNT_COLUMNS, holds_trials, read_trials
from analysis.reading.unused_columns import columns_that_differ, split_warnings, without_unused
from critfps import InputError
from critfps.common.notes import Note
from critfps.common.progress import Advance, no_advance
from critfps.common.tables.cells import Grid, header_key
from experiment.checks.cautions import farthest_from_cross_deg
from experiment.responses import RESPONSES
from experiment.responses.response import Response
from experiment.responses.yes_no import YES_NO
from experiment.storage.record import Record
from experiment.study.settings import Display, Study
from experiment.variables import VARIABLES
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.jitter import JITTER
from experiment.variables.variable import Variable

_MAX_ABORTED_ROWS = 3  # a file with no more rows of data is taken for an aborted run
_FILES_NAMED = 3  # in a note that applies to many

SessionKey = tuple[str, str]
"""A participant and the label of a session."""


@dataclass
class Inputs:
    trials: pd.DataFrame = field(default_factory=pd.DataFrame)
    given: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Thresholds that came ready-made."""
    studies: dict[SessionKey, Study] = field(default_factory=dict)
    unfinished: set[SessionKey] = field(default_factory=set)
    files: list[tuple[str, str]] = field(default_factory=list)
    """Each input's name and SHA-256."""
    notes: list[Note] = field(default_factory=list)
    conditions: list[str] = field(default_factory=list)
    """In the order of the study file or the input. Without conditions there is one, with no name."""
    planned_conditions: list[str] = field(default_factory=list)
    """Those that a study file names."""
    response: Response = YES_NO
    variable: Variable = FRAME_RATE
    shows_clips: bool = False
    rating_scale: tuple[float, float] | None = None
    """If one was stated."""
    summaries: set[str] = field(default_factory=set)
    """The labels of the summary rows and columns that were left out."""
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each participant, and a column of numbers or of labels for each covariate."""

    @property
    def tables(self) -> list[pd.DataFrame]:
        """The trials and the given thresholds, as far as there are any."""
        return [frame for frame in (self.trials, self.given) if len(frame)]


def read_inputs(paths: Sequence[Path], options: ReadOptions, advance: Advance = no_advance) -> Inputs:
    """Read every file, and then settle what needs them all: the factors, the task, and which choices are right."""
    inputs = Inputs()
    frames, file_notes = _read_files(paths, options, inputs, advance)
    inputs.trials = _joined([frame for frame in frames if "detected" in frame])
    inputs.given = _joined([frame for frame in frames if "detected" not in frame])
    inputs.variable = _common_variable(inputs.tables)
    inputs.response = _common_response(inputs.tables, options)
    inputs.shows_clips = settle_clips(inputs.tables)
    if inputs.response.is_rating:
        inputs.rating_scale = settle_scale(inputs.trials, options)
        inputs.notes += settle_rated_sets(inputs.trials)
        check_rating_limits(inputs.trials)
    else:
        check_set_limit(inputs.tables)
    if people := options.people:
        inputs.files.append((Path(people.origin).name, people.sha256))
        everyone = {name for frame in inputs.tables for name in frame.participant.unique()}
        inputs.notes += [*people.notes, *check_people(people, everyone, options)]
    factor_notes = list(settle_factors(inputs.tables, options))
    _refuse_repeats(inputs)
    inputs.covariates, covariate_notes = covariates_of(inputs.tables, options)
    inputs.notes = [*split_warnings(inputs.tables), *factor_notes, *covariate_notes, *inputs.notes, *file_notes]
    found = [name for frame in inputs.tables for name in frame.condition.unique()]
    planned = [name for study in (options.study, *inputs.studies.values()) if study for name in study.conditions]
    inputs.conditions = [name for name in dict.fromkeys([*planned, *found]) if name in found]
    inputs.planned_conditions = planned
    if inputs.variable == JITTER:
        _require_one_rate(inputs.tables)
    if inputs.response.is_forced_choice and len(inputs.trials) and inputs.variable == FRAME_RATE:
        inputs.notes += settle_direction(inputs.trials, options)
    elif options.correct_at:
        raise InputError(
            "--correct-at does not apply, because there are no forced choices between rates. Leave it out."
        )
    trials, given = without_unused(inputs.trials), without_unused(inputs.given)
    return replace(inputs, trials=trials, given=given, files=sorted(inputs.files))


def _read_files(
    paths: Sequence[Path], options: ReadOptions, inputs: Inputs, advance: Advance
) -> tuple[list[pd.DataFrame], list[Note]]:
    """Return each table's rows, and the notes on the files. Their hashes and studies go to `inputs`."""
    files = input_files_in(paths, inputs.notes)
    if options.people:  # it may lie in the folder of the tables
        files = [file for file in files if not (file.is_optional and file.path.samefile(options.people.origin))]
    frames: list[pd.DataFrame] = []
    files_by_note: dict[Note, list[str]] = {}
    refusals: list[MissingColumn] = []
    people: set[str] = set()
    for done, file in enumerate(files, start=1):
        own, notes = _read_file(file, options, inputs, refusals, is_alone=len(files) == 1)
        for note in dict.fromkeys(notes):
            files_by_note.setdefault(note, []).append(file.path.name)
        frames += own
        people.update(*(frame.participant.unique() for frame in own))
        check_participant_limit(len(people), "The input")
        advance(done, len(files))
    if not frames and refusals:
        raise refusals[0]
    if not frames:
        cause = "no row passes --where" if options.where else "there are no rows below the header"
        raise InputError(f"There is nothing to analyse in {', '.join(map(str, paths))}: {cause}.")
    return frames, list(_joined_notes(files_by_note))


def _read_file(
    file: InputFile, options: ReadOptions, inputs: Inputs, refusals: list[MissingColumn], *, is_alone: bool
) -> tuple[list[pd.DataFrame], list[Note]]:
    """Return the file's rows and notes. Its hash and its study go to `inputs`, and a reason to skip to `refusals`."""
    grids: list[Grid] = []
    try:
        grids, record = grids_of(file, options)
        tables = [open_table(grid, options) for grid in grids]
        own_options = replace(options, study=None) if file.read_session and record else options
        frames = [_read_table(table, own_options) for table in tables]
    except MissingColumn as refusal:
        if not (file.is_optional or (grids and not is_alone and _is_aborted(grids[0], options))):
            raise
        refusals.append(refusal)
        is_empty = grids and len(grids[0].body) <= _MAX_ABORTED_ROWS and _is_aborted(grids[0], options)
        return [], [ReadNote.NO_TRIALS() if is_empty else ReadNote.SKIPPED(problem=refusal.problem)]
    frames, notes = [frame for frame in frames if len(frame)], [note for table in tables for note in table.notes]
    inputs.summaries.update(*(table.summaries for table in tables))
    if not frames:  # a session that --where has removed must leave no trace
        return [], notes if options.where and notes else [ReadNote.NO_TRIALS()]
    inputs.files.append((file.path.name, grids[0].sha256))
    if not (record or options.study) and "method" in frames[0] and frames[0].is_ours.all():
        notes.append(ReadNote.NO_RECORD(rates=ReadNote.NO_RANGE() if (frames[0].method == "bayesian").any() else None))
    if record:
        key = record.header.participant, str(record.header.session)
        inputs.studies[key] = study = _with_confirmed_geometry(record, options.study)
        notes += _doubts_about(study.display, is_simulated=record.header.source == "simulated")
        if far_deg := farthest_from_cross_deg(study):
            notes.append(ReadNote.FAR_FROM_CROSS(most_deg=max(far_deg.values())))
        inputs.unfinished |= set() if record.finished else {key}
    return frames, notes


def _doubts_about(display: Display, *, is_simulated: bool) -> Iterator[Note]:
    if not (display.is_geometry_confirmed or is_simulated):
        yield ReadNote.UNCONFIRMED_GEOMETRY()
    if display.has_example_calibration and not is_simulated:
        yield ReadNote.EXAMPLE_CALIBRATION()
    if display.has_negative_reading:
        yield ReadNote.NEGATIVE_READING()


def _with_confirmed_geometry(record: Record, given: Study | None) -> Study:
    """The record's study. A later sitting, or the study that is given, may confirm the same width and distance."""
    study = record.header.study
    later = [sitting["study"]["display"].get("measured") for sitting in record.sittings if "study" in sitting]
    if any(later) or (given and given.display.measured and given.display.geometry == study.display.geometry):
        return study.model_copy(update={"display": study.display.model_copy(update={"measured": True})})
    return study


def _is_aborted(grid: Grid, options: ReadOptions) -> bool:
    """Such a run has any number of rows for its instructions, and hardly a cell under a level, answer or threshold."""
    if not grid.rows:
        return not grid.first_line
    names = {header_key(header): name for name, header in options.columns.items()}
    names = {
        header: names.get(header_key(header)) or column_name(header) or set_label(header) for header in grid.header
    }
    wanted = {"jnd_ms", "rating", *ANSWER_COLUMNS, *COUNT_COLUMNS, *known_sets(options.study)}
    wanted |= {name for variable in VARIABLES.values() for name in (variable.name, variable.threshold_column)}
    # PsychoPy's own frameRate column is the monitor's, and is filled on every row.
    places = [n for n, header in enumerate(grid.header) if names[header] in wanted and header != "frameRate"]
    filled = sum(any(cells[place] for place in places if place < len(cells)) for _, cells in grid.body)
    return filled <= _MAX_ABORTED_ROWS


def _read_table(table: TextTable, options: ReadOptions) -> pd.DataFrame:
    if holds_ratings(table):
        return read_ratings(table)
    if holds_trials(table):
        return read_trials(table, options)
    if (variable := variable_in(table)).threshold_column in table or ("jnd_ms" in table and variable == FRAME_RATE):
        return long_thresholds(table, options.study)
    if wide_places(table, options.study):
        return wide_thresholds(table, options.study)
    raise MissingColumn(
        table.origin,
        "has no column of thresholds, of answers or for a set such as A. Its columns are: "
        f"{', '.join(table.headers[:30])}. Name them with --column {variable.threshold_column}=HEADER, or with "
        f"--column {variable.name}=HEADER --column response=HEADER.",
    )


def _joined_notes(files_by_note: dict[Note, list[str]]) -> Iterator[Note]:
    """Files that were skipped are all named, and come first."""
    skipped = (ReadNote.SKIPPED, ReadNote.NO_TRIALS)
    for note, names in sorted(files_by_note.items(), key=lambda item: item[0].kind not in skipped):
        if note.kind in skipped or len(names) <= _FILES_NAMED + 1:
            yield ReadNote.ON_FILES(names=names, note=note)
        else:
            yield ReadNote.ON_MANY_FILES(names=names[:_FILES_NAMED], more=len(names) - _FILES_NAMED, note=note)


def _common_response(frames: list[pd.DataFrame], options: ReadOptions) -> Response:
    unstated = options.study.response if options.study and not options.study.response.is_rating else YES_NO
    rows = pd.concat([frame[["task", "origin"]].drop_duplicates() for frame in frames])
    origins = {RESPONSES.get(name, unstated): origin for name, origin in rows.to_numpy()}
    if len(origins) > 1:
        first, second, *_ = (response for response in RESPONSES.values() if response in origins)
        raise InputError(
            f"{origins[first]} asks {first.question}, and {origins[second]} {second.question}. Their thresholds mean "
            "different things, so analyse them apart."
        )
    return next(iter(origins))


def _common_variable(frames: list[pd.DataFrame]) -> Variable:
    rows = pd.concat([frame[["variable", "origin"]] for frame in frames]).drop_duplicates("variable")
    if len(rows) > 1:
        moves = " and ".join(f"{origin} moves the {VARIABLES[name].label}" for name, origin in rows.to_numpy())
        raise InputError(f"{moves}. Their thresholds mean different things, so analyse them apart.")
    return VARIABLES[rows.variable.iloc[0]]


def _require_one_rate(frames: list[pd.DataFrame]) -> None:
    """The same jitter is another stimulus at another frame rate. Our own tables say that in their stimulus."""
    rows = pd.concat([frame.loc[~frame.is_ours, [*FACTORS, "frame_rate_hz", "origin"]] for frame in frames])
    if (is_mixed := rows.groupby(list(FACTORS)).frame_rate_hz.transform("nunique") > 1).any():
        raise InputError(
            f"{rows.origin[is_mixed].iloc[0]} has jitter at several frame rates. Make them conditions with --column "
            "condition=frame_rate_hz, or pick one with --where frame_rate_hz=RATE."
        )


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _refuse_repeats(inputs: Inputs) -> None:
    """Averaging repeated rows would hide a file given twice, two people under one ID, or a missing factor."""
    cell = ["participant", "session", "condition", *SET_KEY, *["level"] * inputs.response.is_rating]
    cells = [inputs.given] if len(inputs.given) else []
    if not inputs.trials.empty:
        _refuse_duplicates(inputs.trials.dropna(subset="trial"), [*cell, "kind", "block", "run", "trial"], "trial")
        cells.append(inputs.trials.drop_duplicates([*cell, "file"]))
    _refuse_duplicates(
        _joined(cells),
        cell,
        "set and level" if inputs.response.is_rating else "clip" if inputs.shows_clips else "speed and exposure",
    )


def _refuse_duplicates(rows: pd.DataFrame, key: list[str], what: str) -> None:
    repeated = rows[rows.duplicated(key, keep=False)].sort_values([*key, "origin", "line"])
    if repeated.empty:
        return
    first, second = repeated.iloc[0], repeated.iloc[1]
    differing = columns_that_differ(first, second)
    column = differing[0] if len(differing) == 1 else "HEADER"
    raise InputError(
        f"{first.origin}, line {first.line} and {second.origin}, line {second.line} hold the same {what} for "
        f"participant {first.participant}."
        + (f" They differ in: {', '.join(differing[:10])}." if differing else "")
        + f" If they are repeats, use --column session={column}. If they are conditions, use --column "
        f"condition={column}, or pick rows with --where {column}=VALUE. Two people need different IDs."
    )
