"""The limits on participants and sets, which are checked while a table is still being read."""

from collections.abc import Sequence

import pandas as pd

from analysis.reading.columns.table import Table
from analysis.reading.options import ReadOptions
from analysis.schema import CELL
from critfps import InputError
from experiment.study.settings import MAX_SETS

MAX_PARTICIPANTS = 2000
_SPARE_ROWS = 20  # summary rows are only found later


def refuse_people_past_limit(count: int, origin: str) -> None:
    if count > MAX_PARTICIPANTS:
        raise InputError(
            f"{origin} has more than {MAX_PARTICIPANTS} participants, which is the limit. "
            "Check that the right column holds the IDs."
        )


def _refuse_sets(count: int, origin: str) -> None:
    if count > MAX_SETS:
        raise InputError(
            f"{origin} has more than {MAX_SETS} pairs of speed and exposure, which is the limit. Give each set's "
            "nominal values. If the Bayesian method varied the speed, give its study file with --study."
        )


def refuse_sets_past_limit(frames: Sequence[pd.DataFrame]) -> None:
    rows = pd.concat([(frame[frame.method != "bayesian"] if "method" in frame else frame)[CELL] for frame in frames])
    _refuse_sets(len(rows.drop_duplicates()), "The input")


def refuse_start_past_limits(start: Table, options: ReadOptions) -> None:
    refuse_people_past_limit(len(set(start.texts("participant"))) - _SPARE_ROWS, start.origin)
    if not (options.study and options.study.varies_speed):
        rows = zip(*(start.texts(name) for name in (*CELL, "method")), strict=True)
        # One number can be written in several ways, so only twice the limit is certain to be too many.
        _refuse_sets(len({row for row in rows if row[-1] != "bayesian"}) // 2, start.origin)
