"""PsychoPy's saveAsExcel and saveAsText, which hold a staircase's levels and answers but little else."""

import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from analysis.common.schema import SPEED_AND_EXPOSURE
from analysis.reading.headers import column_name
from analysis.reading.notes import ReadNote
from analysis.reading.options import ReadOptions
from analysis.reading.shared_columns import known_sets
from critfps.common.tables.cells import Grid, Row, header_key, is_number

_LEVELS = "All Intensities"
_ANSWERS = "All Responses"
_INFO = "extraInfo"
_NUMBER = r"(\d+(?:[.p]\d+)?)"
_SPEED = re.compile(rf"(?<![a-z])(speed|spd|s|v)[ _=-]?{_NUMBER}|{_NUMBER}[ _]?(?:deg|dps)", re.I)
_EXPOSURE = re.compile(rf"(?<![a-z])(exposure|exp|e|t)[ _=-]?{_NUMBER}|{_NUMBER}[ _]?ms", re.I)
# These prefixes more often number a subject or a version, and a trial or an experiment.
_NUMBERINGS = {("s", "t"), ("s", "exp"), ("v", "exp"), ("v", "e")}


def is_staircase(grid: Grid) -> bool:
    return {_LEVELS, _ANSWERS} <= set(grid.header)


def staircase_rows(text: str) -> list[Row] | None:
    """Lay the text out as the workbook is."""
    if "intensities=" not in text[:100_000]:
        return None
    lines = [re.search(rf'(?m)^\s*"?{name}="?(.*)', text) for name in ("intensities", "responses")]
    if not (lines[0] and lines[1]):
        return None
    levels, answers = (re.findall(r"[^\s,;\"]+", re.sub(r"np\.\w+\(|\)", "", line[1])) for line in lines if line)
    rows = [(trial, list(cells)) for trial, cells in enumerate(zip_longest(levels, answers, fillvalue=""), start=1)]
    return [(0, [_LEVELS, _ANSWERS]), *rows]


def as_trial_grids(grids: list[Grid], path: Path, options: ReadOptions) -> list[Grid]:
    return [_as_trials(grid, path, options, has_siblings=len(grids) > 1) for grid in grids]


def _as_trials(grid: Grid, path: Path, options: ReadOptions, *, has_siblings: bool) -> Grid:
    """A table of trials, with added columns for what the extra info, the label or the steps reveal."""
    headers = grid.header
    end = headers.index(_INFO) if _INFO in headers else len(headers)
    places = [place for place in range(end) if headers[place] and not headers[place].startswith("Reversal")]
    rows = [(line, [cells[place] if place < len(cells) else "" for place in places]) for line, cells in grid.rows]
    rows = [row for row in rows if any(row[1])]
    added, notes = _extra_info(grid.rows, end), list(grid.notes)
    known = {column_name(header) for header in (*rows[0][1], *added)} | {*options.columns}
    known |= {"exposure_ms"} if "shutter_deg" in {*known, *options.defaults} else set()
    label = grid.sheet or path.stem

    def lacks(name: str) -> bool:
        return name not in known and name not in options.defaults

    stimulus, rest = _stimulus_in(label, options)
    # One value from --default cannot be meant for several sheets that name their own.
    wanted = [name for name in stimulus if lacks(name) or (has_siblings and name not in known)]
    knows_set = True
    if stimulus and wanted and "set" not in known:
        added |= {name: f"{stimulus[name]:g}" for name in wanted}
        notes.append(ReadNote.SET_FROM_LABEL())
    elif missing := [name for name in SPEED_AND_EXPOSURE if lacks(name) and "set" not in known]:
        knows_set = False
        notes.append(ReadNote.NO_SET(missing=" or ".join(missing)))
    if has_siblings and not stimulus:
        added["label"] = label
        added |= {"condition": label} if not knows_set and lacks("condition") else {}
    if lacks("participant"):
        added["participant"] = path.stem if grid.sheet else rest or "1"
        notes.append(ReadNote.NO_PARTICIPANT(name=added["participant"]))
    if lacks("run"):
        added["run"] = label
    is_told = (
        options.jerky
        or options.smooth
        or header_key(_ANSWERS)
        in (header_key(header) for name, header in options.columns.items() if name != "response")
    )
    if not is_told and (smooth := _answer_that_lowers(rows)):
        place = rows[0][1].index(_ANSWERS)
        for _, cells in rows[1:]:
            cells[place] = {"0": "jerky", "1": "jerky", smooth: "smooth"}.get(cells[place], cells[place])
        notes.append(ReadNote.ANSWER_THAT_LOWERS(answer=smooth))
    body = [(line, [*cells, *added.values()]) for line, cells in rows[1:]]
    return replace(grid, rows=[(rows[0][0], [*rows[0][1], *added]), *body], notes=notes)


def _extra_info(rows: list[Row], place: int) -> dict[str, str]:
    """Older versions write a value beside its key. Newer ones write it a row lower and a column further."""
    cell_at = {(line, column): cell for line, cells in rows[1:] for column, cell in enumerate(cells) if cell}
    info = {
        key.rstrip(":"): cell_at.get((line, place + 1)) or cell_at.get((line + 1, place + 2), "")
        for (line, column), key in cell_at.items()
        if column == place
    }
    return {key: value for key, value in info.items() if key != "frameRate"}  # that is the monitor's


def _stimulus_in(label: str, options: ReadOptions) -> tuple[dict[str, float], str]:
    """The speed and exposure that a label names, and the text before them."""
    if label in (sets := known_sets(options.study)) and (options.study or label.isupper()):
        return sets[label].settings(), ""
    # A participant's ID may come first and look like a speed, so the last of each counts.
    matches = [found[-1] for pattern in (_SPEED, _EXPOSURE) if (found := list(pattern.finditer(label)))]
    numbers = [(match[2] or match[3]).lower().replace("p", ".") for match in matches]
    prefixes = tuple((match[1] or "").lower() for match in matches)
    if len(matches) < 2 or prefixes in _NUMBERINGS or (prefixes[0] == "s" and re.match(r"0\d", numbers[0])):
        return {}, label
    before = label[: min(match.start() for match in matches)]
    return dict(zip(SPEED_AND_EXPOSURE, map(float, numbers), strict=True)), before.rstrip("_- ")


def _answer_that_lowers(rows: list[Row]) -> str | None:
    """A staircase that finds a threshold goes down after "smooth" and up after "jerky"."""
    levels, answers = ([cells[rows[0][1].index(name)] for _, cells in rows[1:]] for name in (_LEVELS, _ANSWERS))
    if not all(is_number(level) and "," not in level for level in levels):
        return None
    moves = [(answer, float(b) - float(a)) for answer, a, b in zip(answers, levels, levels[1:], strict=False)]
    lowering, raising = ({answer for answer, move in moves if sign * move < 0} for sign in (1, -1))
    return lowering.pop() if (lowering, raising) in (({"0"}, {"1"}), ({"1"}, {"0"})) else None
