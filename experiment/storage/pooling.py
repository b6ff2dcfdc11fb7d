"""Which sessions may be pooled. `analyze` refuses the others, and `run` warns of them while there is still time."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from critfps.common.tables.cells import is_number, to_number
from experiment.responses import response_of
from experiment.storage.inventory import SessionAccount
from experiment.storage.record import Header
from experiment.storage.stimulus_cell import describe_stimulus, encode_cell
from experiment.study.scenes import photometry
from experiment.study.settings import Study
from experiment.variables import variable_named_in, variable_of

# Two calibrations of one display differ by a few percent. A threshold rises by about 10 Hz when the luminance is ten
# times as high, so 10% more moves it by only 0.4 Hz.
_SAME_LIGHT_RATIO = 1.1
# How far two curves may differ at any level. With these, gamma 2.2 agrees with 2.25, and not with 2.3.
_SAME_CURVE_SHARE_OF_LEVEL = 0.05
_SAME_CURVE_SHARE_OF_WHITE = 0.005
_CURVE_KEYS = ("gamma", "luminance_table_crc32")


@dataclass(frozen=True)
class Shown:
    """What a session showed under one condition."""

    cell: str
    """The column `stimulus`."""
    luminance_cd_m2: float | None = None
    contrast: float | None = None
    # Only a record tells these.
    white_cd_m2: float | None = None
    curve: tuple[float, ...] = ()
    """The light at each level, as a share of white."""
    cell_without_curve: str = ""

    @classmethod
    def of(cls, study: Study, condition: str) -> Self:
        description, display = describe_stimulus(study, condition), study.display
        table, luminances = display.luminance_table, display.luminance(display.transfer.light_of(np.arange(256)))
        return cls(
            encode_cell(description),
            *photometry(study, condition),
            white_cd_m2=table[-1][1] if table else display.peak_cd_m2,
            curve=tuple((luminances / luminances[-1]).tolist()),
            cell_without_curve=encode_cell({key: each for key, each in description.items() if key not in _CURVE_KEYS}),
        )

    def __str__(self) -> str:
        light = [
            f"{name} {value:.3g}{unit}"
            for name, value, unit in (
                ("luminance", self.luminance_cd_m2, " cd/m²"),
                ("white", None if self.luminance_cd_m2 else self.white_cd_m2, " cd/m²"),
                ("contrast", self.contrast, ""),
            )
            if value
        ]
        return f"{self.cell} ({', '.join(light)})" if light else self.cell


def are_alike(shown: Collection[Shown]) -> bool:
    """Whether they differ by no more than a recalibration does. What is not known differs from nothing."""
    for name in ("luminance_cd_m2", "contrast", "white_cd_m2"):
        known = [value for each in shown if (value := getattr(each, name))]
        if max(known, default=0) > _SAME_LIGHT_RATIO * min(known, default=math.inf):
            return False
    if len({each.cell for each in shown}) <= 1:
        return True
    if not all(each.curve for each in shown) or len({each.cell_without_curve for each in shown}) > 1:
        return False
    curves = np.array([each.curve for each in shown])
    return np.allclose(
        curves.min(axis=0), curves.max(axis=0), rtol=_SAME_CURVE_SHARE_OF_LEVEL, atol=_SAME_CURVE_SHARE_OF_WHITE
    )


def source_of(account: SessionAccount) -> str | None:
    """None if the session's files hold nothing yet."""
    if account.record:
        return account.record.header.source
    sources = (row.get("source", "unknown") for row in account.rows())
    return next(sources, "unknown") if account.files.csv.exists() else None


def pooling_obstacles(header: Header, other: SessionAccount) -> Iterator[str]:
    """Why `analyze` would not pool a new session with another of its dataset. Each follows "The other session"."""
    if not (rows := other.rows()):
        return
    study, source, response = header.study, source_of(other), response_of(rows[0].get("task", ""))
    if source != header.source:
        yield f"holds {source} data, and this one {header.source} data. They are pooled only with --mix sources."
    if response.name != study.response.name:
        yield f"asks {response.question}, and this one {study.response.question}. They cannot be pooled."
        return
    if (
        response.is_rating
        and other.record
        and (scale := other.record.header.study.procedure.scale) != study.procedure.scale
    ):
        yield f"has the scale {scale}, and this one {study.procedure.scale}. They cannot be pooled."
    if (variable := variable_named_in(rows[0])) != variable_of(study):
        yield f"moves the {variable.label}, and this one the {variable_of(study).label}. They cannot be pooled."
        return
    for name, row in {row.get("condition", ""): row for row in rows}.items():
        if name in study.condition_names and row.get("stimulus"):
            theirs = Shown.of(other.record.header.study, name) if other.record else _shown_in(row)
            if not are_alike([ours := Shown.of(study, name), theirs]):
                yield f"showed\n  {theirs}\nbut this one would show\n  {ours}\nThey are pooled only with --mix stimuli."


def _shown_in(row: Mapping[str, str]) -> Shown:
    cells = (row.get(name, "") for name in ("luminance_cd_m2", "contrast"))
    luminance_cd_m2, contrast = (to_number(cell) if is_number(cell) else None for cell in cells)
    return Shown(row["stimulus"], luminance_cd_m2, contrast)
