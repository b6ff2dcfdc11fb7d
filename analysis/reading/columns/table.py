"""A table whose columns go by our names, and whose cells parse or fail with their line number."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NoReturn, TypeVar

from analysis.reading.columns.headers import FACTORS, column_name, unit_factor
from analysis.reading.columns.summaries import is_summary_label
from analysis.reading.columns.units import ForeignUnit
from analysis.reading.notes import MissingColumn, Read
from analysis.reading.options import ReadOptions
from critfps import InputError
from critfps.common.tables.cells import Grid, Row, is_number, squeeze, to_number
from critfps.common.tables.writing import unguard_cell
from experiment.storage.identifiers import TEXT_ID_PREFIX

T = TypeVar("T")

MISSING = frozenset({"", "na", "n/a", "nan", "none", "null", "#n/a", "-", "--", "–", "—", "."})
YES_AND_NO = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "verdadero", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "nein"), False),
}
_LONGEST_TYPICAL_ANSWER_S = 100
_UNIT_NAMES = {"speed_deg_s": "degrees per second", "exposure_ms": "milliseconds", "response_time_s": "seconds"}
_ROW_NAME_HEADERS = ("", "X", "Unnamed: 0", "...1")


def _same_value(cell: str, wanted: str) -> bool:
    if is_number(cell) and is_number(wanted):
        return to_number(cell) == to_number(wanted)
    return cell == wanted


class Table:
    def __init__(self, grid: Grid, options: ReadOptions, *, may_lack_set: bool = False) -> None:
        self.origin = grid.origin
        self.may_lack_set = may_lack_set
        self.notes = list(grid.notes)
        self._options = options
        self._used_places: set[int] = set()
        self._decimal_marks: dict[str, str] = {}
        self.headers, self._rows = self._squared(grid)
        self._places = self._place_columns()
        self._drop_summary_rows()
        rows = len(self)
        for column in dict(options.where):
            wanted = [value for name, value in options.where if name == column]
            place = None if column in self else self._place_of_header(column, "--where")
            found = self.texts(column) if place is None else [cells[place] for _, cells in self._rows]
            self._used_places |= set() if place is None else {place}
            is_id = column == "participant" or (place is not None and place == self._places.get("participant"))
            same = str.__eq__ if is_id else _same_value
            self.keep([any(same(cell, value) for value in wanted) for cell in found])
        if len(self) < rows:
            self.notes.append(Read.FILTERED(count=rows - len(self), total=rows))

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._places or name in self._options.defaults

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.origin}, line {self._rows[row][0]}: {problem}")

    def keep(self, wanted: list[bool]) -> None:
        self._rows = [row for row, is_wanted in zip(self._rows, wanted, strict=True) if is_wanted]

    def name_column(self, name: str, place: int) -> None:
        self._places[name] = place

    def unnamed_places(self) -> list[int]:
        return [place for place in range(len(self.headers)) if place not in self._places.values()]

    def cells_at(self, place: int) -> list[str]:
        return [cells[place] for _, cells in self._rows]

    def mark_used(self, place: int) -> None:
        self._used_places.add(place)

    def unused_columns(self) -> dict[str, list[str]]:
        """The columns that hold something, and that nobody has read so far."""
        places = set(range(len(self.headers))) - self._used_places - {self._places.get("row_name", -1)}
        columns = {self.headers[place] or f"column {place + 1}": self.cells_at(place) for place in sorted(places)}
        return {header: cells for header, cells in columns.items() if any(cells)}

    def header_of(self, name: str) -> str:
        return self.headers[self._places[name]] if name in self._places else name

    def require(self, *names: str) -> None:
        if missing := next((name for name in names if name not in self), None):
            raise MissingColumn(
                self.origin,
                f"has no column for {missing}. Its columns are: {', '.join(self.headers[:30])}. "
                f"Name the right one with --column {missing}=HEADER, or give a value with --default {missing}=VALUE.",
            )

    def texts(self, name: str, absent: str = "") -> list[str]:
        if name not in self._places:
            return [self._options.defaults.get(name, absent)] * len(self)
        self.mark_used(self._places[name])
        cells = self.cells_at(self._places[name])
        recoding = {old: new for column, old, new in self._options.recode if column == name}
        if name == "source" and name in self._options.defaults:
            recoding = {"unknown": self._options.defaults[name], **recoding}
        return [recoding.get(cell, cell) for cell in cells] if recoding else cells

    def parsed(self, name: str, parse: Callable[[str], T], absent: str = "") -> list[T]:
        """`parse` raises ValueError with what it wanted."""
        cells, values = self.texts(name, absent), {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = parse(cell)
            except ValueError as error:
                self.fail(cells.index(cell), f"{self.header_of(name)} is {cell[:60]!r}, but {error}.")
        return [values[cell] for cell in cells]

    def ordinals(self, name: str, absent: str = "") -> list[str]:
        """Labels that are usually counts, so that 001, 1.0 and 1 are the same."""
        return self.parsed(name, lambda cell: re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", cell) or absent)

    def choices(self, name: str, meanings: Mapping[str, T], absent: str = "") -> list[T]:
        def parse(cell: str) -> T:
            if cell.casefold() not in meanings:
                examples = ", ".join(
                    {meaning: word for word, meaning in reversed(list(meanings.items())) if word}.values()
                )
                raise ValueError(f"it must be one of {examples}. Correct it, or use --recode {name}:OLD=NEW")
            return meanings[cell.casefold()]

        return self.parsed(name, parse, absent)

    def take_off_signs(self, name: str, signs: str) -> list[str]:
        """Remove such signs from the front of a column's cells, and return them."""
        if name not in self._places:
            return [""] * len(self)
        taken = []
        for _, cells in self._rows:
            cell = cells[self._places[name]]
            rest = cell.lstrip(signs + " ") if cell[:1] != "=" else cell
            cells[self._places[name]] = rest
            taken.append(cell.removesuffix(rest))
        return taken

    def numbers(
        self, name: str, low: float, high: float, *, optional: bool = False, factor: float | None = None
    ) -> list[float]:
        """Values in our unit, from `low` to `high`. NaN stands for a missing optional one."""
        factor = factor or self.stated_factor(name) or 1.0
        from_file = self._is_from_file(name)

        def parse(cell: str) -> float:
            if optional and cell.casefold() in MISSING:
                return math.nan
            digits = cell.removeprefix("'").replace("−", "-")
            if not is_number(digits):
                raise ValueError("it must be a plain number, with no unit or thousands separator")
            if from_file:
                self._check_decimal_mark(digits)
            value = to_number(digits)
            value = value if factor == 1 else round(value * factor, 9)
            if not low <= value <= high:
                missing_hint = ". Leave a missing value empty" if optional else ""
                raise ValueError(f"{name} must be from {low:g} to {high:g}{missing_hint}")
            return value

        return self.parsed(name, parse)

    def _is_from_file(self, name: str) -> bool:
        return name in self._places and all(column != name for column, _, _ in self._options.recode)

    def stated_factor(self, name: str) -> float | None:
        """From the unit in the column's header to ours, or None if the header has no unit."""
        try:
            return unit_factor(name, self.header_of(name))
        except ForeignUnit as unit:
            if not self._is_from_file(name):  # --recode gives the values in our unit
                return 1.0
            raise InputError(
                f"{self.origin}: the column {self.header_of(name)!r} is in {unit}, which critfps cannot convert to "
                f"{_UNIT_NAMES.get(name, 'Hz')}. Convert the values and rename the column to {name}, "
                f"or replace each value with --recode {name}:OLD=NEW."
            ) from None

    def _check_decimal_mark(self, digits: str) -> None:
        for mark in set(digits) & {".", ","}:
            self._decimal_marks.setdefault(mark, digits)
        if len(self._decimal_marks) > 1:
            point, comma = self._decimal_marks["."], self._decimal_marks[","]
            raise ValueError(f"the file has both {point} and {comma}. Use one decimal mark and no thousands separator")

    def exposures_ms(self) -> list[float]:
        header = self.header_of("exposure_ms")
        stated, told = self.stated_factor("exposure_ms"), self._options.exposure_unit
        values = self.numbers("exposure_ms", 0, 1000)
        # No video is exposed for a second, so larger numbers can only be milliseconds.
        doubtful = 0 < max(values, default=0) < (0.1 if stated else 1)
        if told and (doubtful or not stated):
            return self.numbers("exposure_ms", 0, 1000, factor=1000 if told == "s" else 1)
        if doubtful:
            self.fail(
                values.index(max(values)),
                f"is {header} {max(values):g} in seconds or milliseconds? Say with --exposure-unit s or ms.",
            )
        if not stated:
            self.notes.append(Read.EXPOSURE_UNIT(header=header))
        return values

    def speeds_deg_s(self) -> list[float]:
        header = self.header_of("speed_deg_s")
        if not self.stated_factor("speed_deg_s"):
            self.notes.append(Read.SPEED_UNIT(header=header))
        return self.numbers("speed_deg_s", 0, 1000)

    def response_times_s(self) -> list[float]:
        values = self.numbers("response_time_s", 0, 1e9, optional=True)
        known = sorted(value for value in values if not math.isnan(value))
        if not known or self.stated_factor("response_time_s"):
            return values
        header, median = self.header_of("response_time_s"), known[len(known) // 2]
        in_ms = median > _LONGEST_TYPICAL_ANSWER_S
        self.notes.append(Read.TIME_UNIT(header=header, median=median, unit="milliseconds" if in_ms else "seconds"))
        return [value / 1000 for value in values] if in_ms else values

    def peek(self, name: str) -> set[str]:
        """The values of a column, without counting it as used."""
        used = set(self._used_places)
        values = set(self.texts(name))
        self._used_places = used
        return values

    def labels(self, name: str) -> list[str]:
        return [unguard_cell(cell) for cell in self.texts(name)]

    def participants(self, *, may_be_empty: bool = False) -> list[str]:
        ids = self.labels("participant")
        if "" in ids and not may_be_empty:
            self.fail(ids.index(""), f"{self.header_of('participant')} is empty. Fill it in on every row.")
        for row, spelled in enumerate(cell.removeprefix(TEXT_ID_PREFIX) for cell in self.texts("participant_text")):
            if spelled and ids[row] != spelled and _same_value(ids[row], spelled):  # a spreadsheet made 007 into 7
                ids[row] = spelled
        return ids

    def _squared(self, grid: Grid) -> tuple[list[str], list[Row]]:
        """Give every row the header's width, and drop the lines that are no data."""
        headers, body = list(grid.header), grid.body
        while len(headers) > 2 and body and not any(body[-1][1][1:]):
            self.notes.append(Read.FOOTER(line=body.pop()[0]))
        if comments := {line for line, cells in body if cells[0].startswith("#") and not any(cells[1:])}:
            self.notes.append(Read.COMMENTS(count=len(comments), line=min(comments)))
            body = [row for row in body if row[0] not in comments]
        if _has_row_names(headers, body):
            headers.insert(0, "")
        while headers and not headers[-1]:
            headers.pop()
        for line, cells in body:
            if any(cells[len(headers) :]):
                raise InputError(
                    f"{self.origin}, line {line} has more cells than the header's {len(headers)}. Give every "
                    "column a header, and put quotes round any value that holds the separator, such as a decimal comma."
                )
        return headers, [(line, cells + [""] * (len(headers) - len(cells))) for line, cells in body]

    def _place_of_header(self, header: str, option: str) -> int:
        places = [place for place, each in enumerate(self.headers) if each == header]
        places = places or [place for place, each in enumerate(self.headers) if squeeze(each) == squeeze(header)]
        if len(places) != 1:
            problem = (
                f"has {len(places) or 'no'} columns called {header!r}, which {option} names. "
                f"Its columns are: {', '.join(self.headers[:30])}."
            )
            raise InputError(f"{self.origin} {problem}") if places else MissingColumn(self.origin, problem)
        return places[0]

    def _place_columns(self) -> dict[str, int]:
        mapped = {name: self._place_of_header(header, "--column") for name, header in self._options.columns.items()}
        # A column such as session keeps its own meaning when it is also the condition.
        taken = [
            place
            for name, place in mapped.items()
            if name not in FACTORS or column_name(self.headers[place]) in FACTORS
        ]
        candidates: dict[str, list[int]] = {}
        from_psychopy = "psychopyVersion" in self.headers
        for place, header in enumerate(self.headers):
            name = column_name(header)
            # PsychoPy's own frameRate column is the monitor's, not the stimulus's.
            if name and name not in mapped and place not in taken and not (from_psychopy and header == "frameRate"):
                candidates.setdefault(name, []).append(place)
        for name, places in candidates.items():
            places = [place for place in places if self.headers[place] == name] or places
            if len(places) > 1:
                rivals = " and ".join(repr(self.headers[place]) for place in places)
                raise InputError(
                    f"{self.origin}: {rivals} could each be {name}. Rename one, or use --column {name}=HEADER."
                )
            mapped[name] = places[0]
        if self.headers[0] in _ROW_NAME_HEADERS and 0 not in mapped.values() and self._rows:
            firsts = [cells[0] for _, cells in self._rows]
            if not all(first.isdigit() for first in firsts) and not self.headers[0]:
                mapped.setdefault("participant", 0)
            elif all(first.isdigit() for first in firsts) and len(set(firsts)) == len(firsts):
                mapped["row_name"] = 0
        return mapped

    def _drop_summary_rows(self) -> None:
        if "participant_text" in self:  # our own tables have none, and someone may be called Mean
            return
        names = ("participant", "speed_deg_s", "exposure_ms", "set")
        places = {0, *(self._places[name] for name in names if name in self._places)}
        places -= {self._places.get(name, -1) for name in FACTORS}  # a condition may be called "medium" or "mean"
        labels = {cell for place in places for cell in set(self.cells_at(place)) if is_summary_label(cell)}
        if labels:
            summaries = [any(cells[place] in labels for place in places) for _, cells in self._rows]
            self.notes.append(
                Read.SUMMARY_LABELS(count=sum(summaries), labels=sorted(labels), line=self.lines[summaries.index(True)])
            )
            self.keep([not summary for summary in summaries])


def _has_row_names(headers: list[str], body: list[Row]) -> bool:
    """R's write.table puts a row number before every row, and no header above it."""
    firsts = {cells[0] for _, cells in body}
    one_wider = bool(body) and all(len(cells) == len(headers) + 1 for _, cells in body)
    if not one_wider or not any(cells[-1] for _, cells in body):
        return False
    could_be_decimal_commas = all("".join(cells[-2:]).isdigit() for _, cells in body)
    return firsts == {str(n + 1) for n in range(len(body))} and not could_be_decimal_commas
