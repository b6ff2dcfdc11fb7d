"""A table whose columns go by our names, and whose rows are those that the user wants. Its cells are still text."""

from collections.abc import Callable, Iterable, Sequence
from shlex import quote
from typing import NamedTuple, NoReturn

from analysis.common.schema import FACTORS, SPEED_AND_EXPOSURE
from analysis.reading.headers import column_name
from analysis.reading.notes import MissingColumn, ReadNote
from analysis.reading.options import People, ReadOptions
from analysis.reading.summaries import named_in_full, named_in_short
from critfps import InputError
from critfps.common.tables.cells import Grid, Row, header_key, is_number, to_number
from critfps.common.tables.writing import unguard_cell
from experiment.storage.identifiers import TEXT_ID_PREFIX

_ROW_NAME_HEADERS = ("", "X", "Unnamed: 0", "...1")

_NOT_KNOWN = {"source": "unknown", "reference_hz": ""}
"""The cells that --default fills in, although their column exists."""


class Summary(NamedTuple):
    """A row or column that is a summary, or may be one."""

    label: str
    line: int
    statistic: str = ""
    """The one that its values equal, if there is one."""
    is_certain: bool = False


def same_value(cell: str, wanted: str) -> bool:
    if is_number(cell) and is_number(wanted):
        return to_number(cell) == to_number(wanted)
    return cell == wanted


class TextTable:
    """A *name* is ours for a column, a *header* is the file's, and a *place* is its index.

    The table remembers which columns have been read, so that the others can be reported.
    """

    def __init__(self, grid: Grid, options: ReadOptions, *, may_lack_set: bool = False) -> None:
        self.origin, self.file = grid.place, grid.origin
        self.may_lack_set = may_lack_set
        self.notes = list(grid.notes)
        self.options = options
        self._used_places: set[int] = set()
        self.decimal_marks: dict[str, str] = {}  # the first number that was parsed with each
        self.headers, self._rows = self._rectangular(grid)
        self._joined_places = self._add_columns(options.people.columns if options.people else ())
        self._places = self._place_columns()
        self.is_ours = "participant_text" in self
        self.summaries: set[str] = set()  # the labels of those that were left out
        if not self.is_ours:  # our own tables have none, and someone may be called Mean
            self._drop_unattributed_summaries()
        if options.people:
            self._join(options.people)
        self._apply_where()

    def _add_columns(self, headers: Iterable[str]) -> dict[str, int]:
        """Each header's place. One that the table lacks gets an empty column."""
        places = {}
        for header in headers:
            if (key := header_key(header)) not in map(header_key, self.headers):
                self.headers.append(header)
                self._rows = [(line, [*cells, ""]) for line, cells in self._rows]
            places[header] = [*map(header_key, self.headers)].index(key)
        return places

    def _join(self, people: People) -> None:
        for row, participant in enumerate(self.participant_ids()):
            for header, place in self._joined_places.items():
                cells, known = self._rows[row][1], people.columns[header].get(participant, "")
                if cells[place] and known and not same_value(cells[place], known):
                    self.fail(
                        row, f"{header} is {cells[place]!r}, but {people.origin} says {known!r}. Correct one of them."
                    )
                cells[place] = cells[place] or known

    def participant_ids(self) -> list[str]:
        """Where a spreadsheet made 007 into 7, our own tables have a column that restores it."""
        ids = map(unguard_cell, self.texts("participant"))
        spelled = (cell.removeprefix(TEXT_ID_PREFIX) for cell in self.texts("participant_text"))
        return [own if own != each and same_value(each, own) else each for each, own in zip(ids, spelled, strict=True)]

    def _apply_where(self) -> None:
        rows = len(self)
        for column in dict(self.options.where):
            wanted = [value for name, value in self.options.where if name == column]
            place = None if column in self else self._place_of_header(column, "--where")
            found = self.texts(column) if place is None else [cells[place] for _, cells in self._rows]
            self._used_places |= set() if place is None else {place}
            is_id = column == "participant" or (place is not None and place == self._places.get("participant"))
            same = str.__eq__ if is_id else same_value
            self.keep([any(same(cell, value) for value in wanted) for cell in found])
        if len(self) < rows:
            self.notes.append(ReadNote.FILTERED(count=rows - len(self), total=rows))

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._places or name in self.options.defaults

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def fail(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.origin}, line {self._rows[row][0]}: {problem}")

    def fail_for_empty_id(self, row: int) -> NoReturn:
        self.fail(row, f"{self.header_of('participant')} is empty. Fill it in on every row.")

    def keep(self, wanted: list[bool]) -> None:
        self._rows = [row for row, is_wanted in zip(self._rows, wanted, strict=True) if is_wanted]

    def name_column(self, name: str, place: int) -> None:
        self._places[name] = place

    def places_of(self, *names: str) -> list[int]:
        return [self._places[name] for name in names if name in self._places]

    def unnamed_places(self) -> list[int]:
        named = {*self._places.values(), *self._joined_places.values()}
        return [place for place in range(len(self.headers)) if place not in named]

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

    def require(self, *names: str, alternative: str = "") -> None:
        if missing := next((name for name in names if name not in self), None):
            raise MissingColumn(
                self.origin,
                f"has no column for {missing}. Its columns are: {', '.join(self.headers[:30])}. "
                f"Name the right one with --column {missing}=HEADER, or give a value with --default {missing}=VALUE."
                + (alternative and f" {alternative}"),
            )

    def texts(self, name: str, absent: str = "") -> list[str]:
        if name not in self._places:
            return [self.options.defaults.get(name, absent)] * len(self)
        self.mark_used(self._places[name])
        cells = self.cells_at(self._places[name])
        recoding = {old: new for column, old, new in self.options.recode if column == name}
        if name == "rating":  # a message names the code -1, which a file may spell -1.0
            recoding |= {cell: new for old, new in recoding.items() for cell in {*cells} if same_value(cell, old)}
        if name in _NOT_KNOWN and name in self.options.defaults:
            recoding = {_NOT_KNOWN[name]: self.options.defaults[name], **recoding}
        return [recoding.get(cell, cell) for cell in cells] if recoding else cells

    def is_as_written(self, name: str) -> bool:
        """Whether the column's cells are the file's own, and not from --default or --recode."""
        return name in self._places and all(column != name for column, _, _ in self.options.recode)

    def peek(self, name: str) -> set[str]:
        return set(self.peek_cells(name))

    def peek_cells(self, name: str) -> list[str]:
        """The values of a column, without counting it as used."""
        used = set(self._used_places)
        values = self.texts(name)
        self._used_places = used
        return values

    def _rectangular(self, grid: Grid) -> tuple[list[str], list[Row]]:
        """Give every row the header's width, and drop the lines that are no data."""
        headers, body = list(grid.header), grid.body
        while len(headers) > 2 and body and not any(body[-1][1][1:]):
            self.notes.append(ReadNote.FOOTER(line=body.pop()[0]))
        if comments := {line for line, cells in body if cells[0].startswith("#") and not any(cells[1:])}:
            self.notes.append(ReadNote.COMMENTS(count=len(comments), line=min(comments)))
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
        places = places or [place for place, each in enumerate(self.headers) if header_key(each) == header_key(header)]
        if len(places) != 1:
            problem = (
                f"has {len(places) or 'no'} columns called {header!r}, which {option} names. "
                f"Its columns are: {', '.join(self.headers[:30])}."
            )
            raise InputError(f"{self.origin} {problem}") if places else MissingColumn(self.origin, problem)
        return places[0]

    def _place_columns(self) -> dict[str, int]:
        """Each name's place: from --column, or else from its header."""
        mapped = {name: self._place_of_header(header, "--column") for name, header in self.options.columns.items()}
        for covariate in self.options.covariates:
            if covariate not in mapped and header_key(covariate) in map(header_key, self.headers):
                mapped[covariate] = self._place_of_header(covariate, "--covariate")
        # A column such as session keeps its own meaning when it is also the condition.
        taken = [
            place
            for name, place in mapped.items()
            if name not in (*FACTORS, *self.options.covariates) or column_name(self.headers[place]) in FACTORS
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

    def _drop_unattributed_summaries(self) -> None:
        """A row that is labelled as a summary, and names no participant or no set, cannot be data."""
        names = ["participant", *([name for name in (*SPEED_AND_EXPOSURE, "frame_rate_hz") if name in self] or ["set"])]
        places = self.places_of(*names)
        label_places = {0, *places} - {self._places.get(name, -1) for name in FACTORS}
        labels = {cell for place in label_places for cell in set(self.cells_at(place))} - {*self.options.keep}
        full, short = {*filter(named_in_full, labels)}, {*filter(named_in_short, labels)}
        id_place, wanted = self._places.get("participant"), []
        for _, cells in self._rows if full or short else ():
            own = [cells[place] for place in label_places if cells[place] in full or cells[place] in short]
            lacks = [not cells[place] or cells[place] in full for place in places if place != id_place]
            lacks_id = id_place is not None and not cells[id_place] and id_place != 0 and cells[0] in own
            is_summary = own and (lacks_id or (any(lacks) if full.intersection(own) else lacks and all(lacks)))
            if is_summary:
                self.notes.append(ReadNote.SUMMARY_WITHOUT_PLACE(name=own[0]))
                self.summaries.update(own)
            wanted.append(not is_summary)
        if wanted:
            self.keep(wanted)

    def leave_out(self, summaries: Sequence[Summary], noun: str) -> None:
        """Note that they are left out, or ask if one is uncertain. `noun` is what they would otherwise be."""
        if doubted := [each for each in summaries if not (each.is_certain or each.label in self.options.exclude)]:
            label, line, statistic, _ = doubted[0]
            if not label:
                self.fail_for_empty_id(self.lines.index(line))
            evidence = f"Its values equal the {statistic} of the others" if statistic else "Its name looks like one"
            others = ", ".join(map(repr, dict.fromkeys(each.label for each in doubted if each.label != label)))
            raise InputError(
                f"{self.origin}: is {label!r} (from line {line} on) a summary, or {noun}? {evidence}. If it is a "
                f"summary, add --exclude {quote(label)}. If it is {noun}, add --keep {quote(label)}."
                + (others and f" Do the same for {others}.")
            )
        for label, _, statistic, is_certain in summaries:
            kind = ReadNote.SUMMARY if is_certain else ReadNote.SUMMARY_EXCLUDED
            self.notes.append(kind(name=label or "The row without an ID", statistic=statistic))
            self.summaries.add(label)

    def drop_summary_ids(self, is_suspect: Callable[[str], object]) -> None:
        """The rows whose participant has a summary's name. A name is no proof, so the user is asked."""
        ids = self.texts("participant")
        suspects = sorted({*filter(is_suspect, set(ids))} - {*self.options.keep})
        self.leave_out([Summary(label, self.lines[ids.index(label)]) for label in suspects], "a participant")
        self.keep([label not in suspects for label in ids])


def _has_row_names(headers: list[str], body: list[Row]) -> bool:
    """R's write.table puts a row number before every row, and no header above it."""
    firsts = {cells[0] for _, cells in body}
    one_wider = bool(body) and all(len(cells) == len(headers) + 1 for _, cells in body)
    if not one_wider or not any(cells[-1] for _, cells in body):
        return False
    could_be_decimal_commas = all("".join(cells[-2:]).isdigit() for _, cells in body)
    return firsts == {str(n + 1) for n in range(len(body))} and not could_be_decimal_commas
