"""Which forced choices are right, and at which end of the rates. The input must show both, or the user must say."""

import numpy as np
import pandas as pd
from scipy import special

from analysis.common.schema import SESSION_KEY, SET_KEY
from analysis.reading.notes import ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.table import TextTable
from critfps import InputError
from critfps.common.notes import Note

_CLEAR_Z = 2.5  # even with no trend at all, one table in 160 would pass this on the wrong side
_MIN_MOVES_EACH_WAY = 3
_CLEAR_MAJORITY_P = 0.001
_SET = [*SESSION_KEY, *SET_KEY]


def with_right_answers(trials: pd.DataFrame, table: TextTable, column: str) -> pd.DataFrame:
    """For choices coded as jerky and smooth. The more common answer is the right one, as even guesses reach half."""
    is_jerky = _is_clear_majority(trials, trials.detected)
    if not (is_jerky or _is_clear_majority(trials, ~trials.detected)):
        raise InputError(
            f"{table.origin}: neither answer under {table.header_of(column)!r} is clearly the more common one, so "
            f"which is right? Give the column as --column correct={table.header_of(column)}, and say which value is "
            "right with --recode correct:VALUE=right and --recode correct:VALUE=wrong."
        )
    table.notes.append(ReadNote.MAJORITY_IS_RIGHT(answer="jerky" if is_jerky else "smooth"))
    # A catch trial of a forced choice should always be detected, whichever word stands for that here.
    expected = trials.expected_response.mask(trials.expected_response != "", "jerky")
    return trials.assign(detected=trials.detected == is_jerky, expected_response=expected)


def _is_clear_majority(trials: pd.DataFrame, which: "pd.Series[bool]") -> bool:
    """By a one-sided binomial test."""
    return bool(special.bdtr(trials.weight[~which].sum(), trials.weight.sum(), 0.5) < _CLEAR_MAJORITY_P)


def settle_direction(trials: pd.DataFrame, options: ReadOptions) -> list[Note]:
    """Fill in `detected_at` for the forced choices that name no reference. All files give their evidence together."""
    is_open = trials.reference_hz.isna()
    if (mixed := is_open & ~is_open.groupby([trials[name] for name in SESSION_KEY]).transform("all")).any():
        row = trials[mixed].iloc[0]
        raise InputError(f"{row.origin}, line {row.line} names no reference_hz, but other rows do. Fill it in.")
    _require_one_meaning(trials[trials.valid & (trials.kind == "test")])
    if not is_open.any():
        if options.correct_at:
            raise InputError(
                "--correct-at does not apply, because reference_hz says which choice is right. Leave it out."
            )
        return []
    tests = trials[is_open & trials.valid & (trials.kind == "test")]
    shown = {_correct_end_from_trend(tests), _correct_end_from_steps(tests)} - {None}
    if not options.correct_at and len(shown) != 1:
        raise InputError(
            f"{trials.origin[is_open].iloc[0]}: are these choices right at low rates, as against a fast reference, or "
            "at high rates? The answers do not show it. Give the other showing's rate with --default "
            "reference_hz=RATE, or add --correct-at low or --correct-at high."
        )
    end = options.correct_at or str(shown.copy().pop())
    trials.loc[is_open, "detected_at"] = end
    contrary = [ReadNote.AGAINST_OPTION(end=end)] if shown and end not in shown else []
    return [*contrary, ReadNote.FORCED_CHOICES(end=end)]


def _require_one_meaning(tests: pd.DataFrame) -> None:
    """Many labs count how often the test was chosen. Read as right choices, the two sides would cancel."""
    sides = (tests[tests.level < tests.reference_hz], tests[tests.level > tests.reference_hz])
    mostly_wrong = [_is_clear_majority(side, ~side.detected) for side in sides]
    mostly_right = [_is_clear_majority(side, side.detected) for side in sides]
    if any(mostly_wrong) and any(mostly_right):
        raise InputError(
            f"{tests.origin.iloc[0]}: the choices are mostly wrong where the test is "
            f"{'slower' if mostly_wrong[0] else 'faster'} than the reference, and mostly right on its other side. Does "
            "the table count how often the test, or the reference, was chosen? Convert it, so that correct means that "
            "the higher of the two rates was chosen."
        )


def _correct_end_from_trend(trials: pd.DataFrame) -> str | None:
    """By a z test of the covariance of rate and correctness within the sets."""
    values, weights, sets = trials[["level", "detected"]].astype(float), trials.weight, [trials[name] for name in _SET]
    sums = values.mul(weights, axis=0).groupby(sets).transform("sum")
    products = (values - sums.div(weights.groupby(sets).transform("sum"), axis=0)).prod(axis=1)
    if abs(total := weights @ products) <= _CLEAR_Z * np.sqrt(weights @ products**2):
        return None
    return "high" if total > 0 else "low"


def _correct_end_from_steps(trials: pd.DataFrame) -> str | None:
    """A staircase holds the share correct steady, which hides the trend. But a right answer makes its task harder."""
    ordered = trials[trials.method != "counts"].sort_values(["trial", "line"])
    moves = np.sign(-ordered.groupby([*_SET, "run", "block"])["level"].diff(-1))
    after_right, after_wrong = (moves[(moves.abs() > 0) & (ordered.detected == is_right)] for is_right in (True, False))
    if min(len(after_right), len(after_wrong)) < _MIN_MOVES_EACH_WAY:
        return None
    signs = {*after_right, *-after_wrong}
    return {1: "low", -1: "high"}[signs.pop()] if len(signs) == 1 else None
