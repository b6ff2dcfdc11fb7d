"""Tables with one row for each rating, ours or another lab's."""

from collections.abc import Iterator

import pandas as pd

from analysis.common.schema import CELL, FACTORS, SET_KEY, UNKNOWN, RatingRow, table_of
from analysis.reading import parse
from analysis.reading.factors import normalised_label
from analysis.reading.missed_trials import drop_unanswered
from analysis.reading.notes import ReadNote
from analysis.reading.shared_columns import identity_columns, named_set_columns, task_of, variable_in
from analysis.reading.summaries import has_summary_words, named_in_full
from analysis.reading.table import TextTable
from analysis.reading.threshold_tables import wide_places
from analysis.reading.trial_tables import ANSWER_COLUMNS, COUNT_COLUMNS, presentation_columns, require_trials
from analysis.reading.unused_columns import unused_columns
from critfps import InputError
from critfps.common.notes import Note
from experiment.responses.rating import RATING
from experiment.sets import describe_set

_MAX_RATED_SETS = 2000
_MAX_LEVELS = 200
_MAX_RATING = 1e9
_SUMMARIES_OF_RATINGS = {"mos", "dmos", "cmos", "sos", "std", "ci", "ci95"}


def holds_ratings(table: TextTable) -> bool:
    """Beside another kind of answer, a rating may be one of confidence. So it then counts only on request."""
    options = table.options
    if "rating" in options.covariates:
        return False
    if "rating" in options.columns or (options.study and options.study.response.is_rating and not table.is_ours):
        return True
    if task := task_of(table):
        return task == RATING.name
    others = (*ANSWER_COLUMNS, *COUNT_COLUMNS, "jnd_ms", variable_in(table).threshold_column)
    is_wide = "frame_rate_hz" not in table and wide_places(table, options.study)
    return "rating" in table and not (is_wide or any(name in table for name in others))


def read_ratings(table: TextTable) -> pd.DataFrame:
    require_trials(table)
    table.require("rating", "frame_rate_hz")
    if not ("set" in table or "speed_deg_s" in table):
        table.require("clip")
    drop_unanswered(table, "rating")
    if not table.is_ours:
        table.drop_summary_ids(_names_a_summary)
    columns = identity_columns(table) | named_set_columns(table) | presentation_columns(table) | {"task": RATING.name}
    for name in ("rating", "scale_min", "scale_max"):
        columns[name] = parse.numbers(table, name, -_MAX_RATING, _MAX_RATING, optional=name != "rating")
    rows = table_of(RatingRow, len(table), columns)
    if not table.is_ours:
        counts = rows[rows.kind == "test"].groupby(["participant", "session", *FACTORS, *SET_KEY, "level"]).size()
        if repeated := (counts > 1).sum():
            table.notes.append(ReadNote.REPEATED_RATINGS(count=repeated))
    return rows.assign(**unused_columns(table))


def _names_a_summary(label: str) -> bool:
    """A wide table's column of means becomes a participant when the table is made long."""
    return bool(named_in_full(label)) or has_summary_words(label) or label.casefold() in _SUMMARIES_OF_RATINGS


def check_rated_set_limit(count: int, origin: str) -> None:
    if count > _MAX_RATED_SETS:
        raise InputError(
            f"{origin} has ratings of more than {_MAX_RATED_SETS:,} sets, which is the limit. Check that the right "
            "column names the clips."
        )


def settle_rated_sets(ratings: pd.DataFrame) -> list[Note]:
    """Change the rows in place, so that each set has a name of its own, and one speed and exposure."""
    stimuli, notes = ratings.drop_duplicates([*SET_KEY, "level"]), []
    if ambiguous := {*stimuli["clip"][stimuli.duplicated(["clip", "level"])]} - {""}:
        notes.append(ReadNote.NAME_OF_SEVERAL_SETS(names=sorted(ambiguous)))
    ratings["set"] = ratings["clip"] = [
        f"{name} {describe_set(*cell)}".strip() if not name or name in ambiguous else name
        for name, *cell in ratings[["clip", *CELL]].itertuples(index=False)
    ]
    sets = ratings.drop_duplicates(["set", *CELL]).set
    if varying := sorted({*sets[sets.duplicated()]}):
        ratings.loc[ratings.set.isin(varying), CELL] = [UNKNOWN, UNKNOWN, 0.0]
        notes.append(ReadNote.CELL_FOLLOWS_LEVEL(names=varying))
    return [*notes, *_alike_names(ratings)]


def _alike_names(ratings: pd.DataFrame) -> Iterator[Note]:
    spellings: dict[str | float, str] = {}
    for name in sorted({*ratings.set[~ratings.is_ours]}):
        if (first := spellings.setdefault(normalised_label(name, "set"), name)) != name:
            yield ReadNote.ALIKE_NAMES(first=first, second=name)


def check_rating_limits(ratings: pd.DataFrame) -> None:
    check_rated_set_limit(ratings.set.nunique(), "The input")
    if ratings.level.nunique() > _MAX_LEVELS:
        raise InputError(
            f"The input has ratings at more than {_MAX_LEVELS} levels, which is the limit. Give the nominal level of "
            "each stimulus, and not a measured one."
        )
