"""Find the trials that had no answer. PsychoPy and jsPsych score them 0, as if they were wrong."""

from collections import Counter
from shlex import quote

from analysis.reading.headers import RATING_NAMES
from analysis.reading.notes import ReadNote
from analysis.reading.parse import MISSING, YES_AND_NO
from analysis.reading.table import TextTable
from critfps import InputError

# A value is suspect if the trials that have it would all be scored 0 with less than this chance.
_CHANCE = 0.01
_MAX_ANSWER_CODES = 4  # two keys, and a code or two for no key


def drop_unanswered(table: TextTable, column: str) -> None:
    """Count and leave out the rows with nothing in `column`, or in the column of the keys that it scores."""
    answered = [cell.casefold() not in MISSING for cell in table.texts(column)]
    scores_zero = [_is_zero(cell) for cell in table.texts(column)]
    if (keys := _keys_scored_by(table, column)) is not None:
        answered = [
            has and not (is_zero and key.casefold() in MISSING)
            for has, is_zero, key in zip(answered, scores_zero, keys, strict=True)
        ]
    rates = [rate for rate, has in zip(table.peek_cells("frame_rate_hz"), answered, strict=True) if not has]
    no_trials = sum(rate.casefold() in MISSING for rate in rates)  # such as instructions and fixation crosses
    for kind, count in ((ReadNote.OTHER_ROWS, no_trials), (ReadNote.UNANSWERED, len(rates) - no_trials)):
        if count:
            table.notes.append(kind(count=count))
    table.keep(answered)


def _is_zero(cell: str) -> bool:
    return YES_AND_NO.get(cell.casefold()) is False or cell.casefold() in ("wrong", "incorrect")


def _keys_scored_by(table: TextTable, column: str) -> list[str] | None:
    """From the column of responses, or from the one that PsychoPy Builder writes beside its score.

    An empty key means no answer only if no trial without a key was scored 1.
    """
    component, _, ending = table.header_of(column).rpartition(".")
    if column != "response" and "response" in table:
        keys = table.texts("response")
    elif ending == "corr" and f"{component}.keys" in table.headers:
        table.mark_used(place := table.headers.index(f"{component}.keys"))
        keys = table.cells_at(place)
    else:
        return None
    scores = (score for score, key in zip(table.texts(column), keys, strict=True) if key.casefold() in MISSING)
    return keys if all(_is_zero(score) or score.casefold() in MISSING for score in scores) else None


def ask_about_hidden_misses(table: TextTable, column: str) -> None:
    """Ask if an empty cell or a code, in another column, marks some of the trials that were scored 0 and no other."""
    scores_zero, times = [_is_zero(cell) for cell in table.texts(column)], table.places_of("response_time_s")
    for place in (
        [] if table.is_ours else [*table.places_of("response", *RATING_NAMES), *times, *table.unnamed_places()]
    ):
        header, cells = table.headers[place], table.cells_at(place)
        if header in table.options.keep or (code := _code_for_a_miss(cells, scores_zero, place in times)) is None:
            continue
        rows = [row for row, cell in enumerate(cells) if _plain(cell) == code]
        options = f"--column {quote(f'response={header}')}"
        if code:
            options += f" --recode {quote(f'response:{code}=')}"
        raise InputError(
            f"{table.origin}: all {len(rows)} rows whose {header!r} is {repr(code) if code else 'empty'} (from line "
            f"{table.lines[rows[0]]} on) have {table.header_of(column)} scored 0. Were those trials missed? If they "
            f"had no answer, add {options}. If they were answered, add --keep {quote(header)}."
        )


def _plain(cell: str) -> str:
    return "" if cell.casefold() in MISSING else cell


def _code_for_a_miss(cells: list[str], scores_zero: list[bool], is_time: bool) -> str | None:
    """A value that is never scored 1, and is too common for that to be chance."""
    counts = Counter(plain := list(map(_plain, cells)))
    scored_0 = {cell for cell, is_zero in zip(plain, scores_zero, strict=True) if is_zero}
    scored_1 = {cell for cell, is_zero in zip(plain, scores_zero, strict=True) if not is_zero}
    # Among the trials scored 0, some must look answered. Otherwise the column only repeats the score, as feedback does.
    if not scored_1 or not (scored_1 & scored_0 or len(scored_0) > _MAX_ANSWER_CODES):
        return None
    candidates = scored_0 - scored_1
    if not is_time and len(counts) > _MAX_ANSWER_CODES:  # it holds no keys, so only an empty cell can mark a miss
        candidates &= {""}
    share_0 = sum(scores_zero) / len(cells)
    for cell in sorted(candidates):
        values_tried = len(counts) if cell else 1  # for Bonferroni's correction
        if share_0 ** counts[cell] < _CHANCE / values_tried:
            return cell
    return None
