"""What the analyst says about files that do not speak for themselves."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from analysis.reading.headers import COLUMN_NAMES, RATING_NAMES
from critfps import InputError
from critfps.common.notes import Note
from experiment.study.settings import Study


@dataclass(frozen=True)
class People:
    """The table of --people."""

    origin: str
    sha256: str
    ids: Sequence[str]
    columns: Mapping[str, Mapping[str, str]]
    """By header, each participant's cell."""
    notes: Sequence[Note]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)
    """Our column's name: the file's header for it."""
    defaults: Mapping[str, str] = field(default_factory=dict)
    """Our column's name: the value to use where a file lacks the column."""
    where: Sequence[tuple[str, str]] = ()
    """Keep the rows with (column, value). Several values for one column are alternatives."""
    recode: Sequence[tuple[str, str, str]] = ()
    """(Our column's name, old value, new value)."""
    jerky: Sequence[str] = ()
    smooth: Sequence[str] = ()
    keep: Collection[str] = ()
    """Rows, columns and labels that are data as they stand, whatever they look like."""
    exclude: Collection[str] = ()
    """Those of them that look like summaries are left out while reading."""
    correct_at: Literal["low", "high"] | None = None
    exposure_unit: Literal["ms", "s"] | None = None
    scale: tuple[float, float] | None = None
    """The lowest and the highest rating that could be given."""
    encoding: str | None = None
    sheet: str | None = None
    study: Study | None = None
    """Gives the sets and procedure of tables that have no record."""
    people: People | None = None
    covariates: Sequence[str] = ()
    """Headers. Each is also a name for `columns`, `defaults` and `recode`."""

    def __post_init__(self) -> None:
        for name in self.covariates:
            if not name or ":" in name or name in {*COLUMN_NAMES, "speed", "exposure"} - {*RATING_NAMES}:
                raise InputError(
                    f"A covariate cannot be called {name!r}, because critfps has its own use for that name or for a "
                    "colon. Give it another name with --covariate NAME --column NAME=HEADER."
                )
        for name in (*self.columns, *self.defaults, *(name for name, _, _ in self.recode)):
            if name not in (*COLUMN_NAMES, *self.covariates):
                nearest = difflib.get_close_matches(name, COLUMN_NAMES, n=1, cutoff=0.4)
                cure = f"Did you mean {nearest[0]}?" if nearest else f"Use one of {', '.join(COLUMN_NAMES)}."
                raise InputError(f"critfps has no column called {name!r}. {cure}")
        if both := {word.casefold() for word in self.jerky} & {word.casefold() for word in self.smooth}:
            raise InputError(f"{both.pop()!r} is given as both --jerky and --smooth. Keep one.")
