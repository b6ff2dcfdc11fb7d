"""Tables with one row per frame rate, which count the answers."""

from analysis.reading.columns import parse
from analysis.reading.columns.table import Table
from critfps import InputError

COUNT_COLUMNS = ("n_jerky", "n_smooth", "n_correct")
_MAX_TRIALS = 2_000_000


def read_counts(table: Table, *, as_correct: bool) -> tuple[list[int], list[int]]:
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


def _whole_numbers(table: Table, name: str) -> list[int]:
    values = parse.numbers(table, name, 0, _MAX_TRIALS)
    for row, value in enumerate(values):
        if not value.is_integer():
            table.fail(row, f"{table.header_of(name)} is {value:g}. Give a number of answers, not a share.")
    return [int(value) for value in values]
