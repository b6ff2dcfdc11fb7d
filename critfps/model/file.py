"""Reading model.json, and explaining what is wrong with one."""

import dataclasses
import difflib
import json
import os
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from critfps.common.errors import InputError
from critfps.common.files import read_text
from critfps.model.plane import COEFFICIENTS, FORMAT_VERSION, LOG_TERMS, LogTerm, MeasuredRange, Model

PUBLISHED = "thesis"
_LIMIT_BYTES = 10_000_000
_REQUIRED = ("format_version", "coefficients", "source", "measured_range")
_OPTIONAL = tuple(f.name for f in dataclasses.fields(Model) if f.name not in _REQUIRED + COEFFICIENTS)
_REMEDY = "Correct the file, or write it again with `critfps analyze`."


def load_model(model: str | os.PathLike[str] = PUBLISHED) -> Model:
    """Load a model.json, or the published model for the name "thesis"."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f'The model must be a path or "{PUBLISHED}", not {reprlib.repr(model)}.')
    path = Path(__file__).with_name("thesis.json") if model == PUBLISHED else Path(model)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for names that cannot exist)
        raise InputError(f'{path}: no such model file. Give the path of a model.json, or "{PUBLISHED}".')
    text = read_text(path, what="model file", limit_bytes=_LIMIT_BYTES)
    try:
        document = json.loads(text, object_pairs_hook=_refusing_duplicate_keys)
        newer_version = _newer_version(document)
        if newer_version is None:
            return _model_from_document(document)
    except json.JSONDecodeError as error:
        place = f"{path}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: this is not valid JSON ({error.msg}). {_REMEDY}") from None
    except RecursionError:
        raise InputError(f"{path}: this is nested too deeply to be a model. {_REMEDY}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error} {_REMEDY}") from None
    raise InputError(
        f"{path} has format_version {newer_version}, from a newer critfps; this one reads up to version "
        f"{FORMAT_VERSION}. Upgrade critfps."
    )


def _refusing_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {reprlib.repr(key)} appears twice.")
        table[key] = value
    return table


def _newer_version(document: object) -> float | None:
    """Check the format version, and return it if it is too new to read."""
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError("this is not a critfps model: it has no format_version.")
    version = document["format_version"]
    if (
        isinstance(version, bool)
        or not isinstance(version, int | float)
        or not (version in range(1, FORMAT_VERSION) or version >= FORMAT_VERSION)
    ):
        raise InputError(f"format_version must be from 1 to {FORMAT_VERSION}, not {reprlib.repr(version)}.")
    return version if version > FORMAT_VERSION else None


def _model_from_document(document: object) -> Model:
    top = _table("the model", document, _REQUIRED, _OPTIONAL)
    measured = _table("measured_range", top["measured_range"], ("speed_deg_s", "exposure_ms"))
    for name in LOG_TERMS:
        if top.get(name) is not None:
            top[name] = LogTerm(
                **_table(name, top[name], ("hz_per_decade", "reference", "measured_range"), ["interval_95"])
            )
    return Model(
        **_table("coefficients", top["coefficients"], COEFFICIENTS),
        source=top["source"],
        measured_range=MeasuredRange(**measured),
        **{name: top[name] for name in _OPTIONAL if name in top},
    )


def _table(name: str, value: object, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """Check an object's keys. Ignoring an unknown one, such as a misspelt term, would change predictions."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be an object with the keys {', '.join(required)}.")
    known = [*required, *optional]
    for key in value:
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f" Did you mean {nearest[0]}?" if nearest else ""
            raise InputError(f"{name} has the unknown key {reprlib.repr(key)}.{hint}")
    if missing := [key for key in required if key not in value]:
        raise InputError(f"{name} lacks {' and '.join(missing)}.")
    return value
