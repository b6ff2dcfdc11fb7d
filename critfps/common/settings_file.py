"""Read a TOML file of settings, and explain each mistake in it. Studies and scenarios are both read by this."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from critfps.common.errors import InputError

_FileT = TypeVar("_FileT", bound=BaseModel)
_MAX_REPORTED_FAULTS = 10
_MAX_KEY_PARTS = 50  # ours have three. tomllib's memory grows with the square of their number.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
# A key begins a line, a [section], or an entry of an inline table.
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{{_MAX_KEY_PARTS}}}")
_MAX_DIGITS = 100  # room for any seed. A float overflows at 309.


class Section(BaseModel):
    """A TOML table whose keys are the fields. An unknown key, a wrong type, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    if long_key := _LONG_KEY.search(text):
        number = text.count("\n", 0, long_key.start()) + 1
        raise InputError(f"{origin}, line {number}: a key has more than {_MAX_KEY_PARTS} parts, which is the limit.")
    try:
        settings = tomllib.loads(text)
        long_number = next(_keys_of_long_numbers(settings, ""), None)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        quote = "\n  " + text.split("\n")[int(line[1]) - 1][:200] if line else ""
        raise InputError(
            f"{origin} is not valid TOML: {error}.{quote}\n"
            'Write one key = value on each line, with text in straight "quotes" and a point for decimals.'
        ) from None
    if long_number:
        raise InputError(f"{origin}: {long_number} has more than {_MAX_DIGITS} digits, which is the limit.")
    return settings


def _keys_of_long_numbers(value: object, key: str) -> Iterator[str]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _keys_of_long_numbers(inner, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys_of_long_numbers(inner, key)
    elif isinstance(value, int) and abs(value) >= 10**_MAX_DIGITS:
        yield key


@dataclass(frozen=True)
class Layout(Generic[_FileT]):
    """A kind of file: the model of the whole, its newest format version, and its sections by their TOML names."""

    model: type[_FileT]
    format_version: int
    sections: Mapping[str, type[BaseModel]]
    member_of: Callable[[str], type[BaseModel]]
    """The model of the members of a section such as [sets.NAME], by that section's name."""

    def check(self, settings: Mapping[str, Any], origin: str) -> _FileT:
        version = settings.get("format_version")
        if isinstance(version, int) and version > self.format_version:
            raise InputError(f"{origin} has format_version {version}, from a newer critfps. Upgrade critfps.")
        try:
            return self.model.model_validate(settings)
        except ValidationError as error:
            faults = error.errors()[:_MAX_REPORTED_FAULTS]
            raise InputError("\n".join(f"{origin}: {self._explain(fault)}" for fault in faults)) from None

    def _explain(self, fault: ErrorDetails) -> str:
        parts = [str(part) for part in fault["loc"]]
        steps = (f" number {part + 1}" if isinstance(part, int) else f".{part}" for part in fault["loc"])
        place = "".join(steps)[1:]
        match fault["type"]:
            case "extra_forbidden":
                return f"unknown key {place}. {self._suggest_key(parts)}"
            case "missing":
                return f"{place} is missing. Add it."
            case "value_error":
                return f"{place and f'{place}: '}{fault['ctx']['error']}."
            case "string_type":
                return f'{place} must be text. Put it in "quotes".'
            case "model_type" if isinstance(fault["loc"][-1], int):
                keys = ", ".join(f"{key} = …" for key in self.member_of(parts[0]).model_fields)
                return f"{place} must look like {{ {keys} }}."
            case "model_type":
                return f"{place} must be a section. Write [{place}] on a line, and its keys below."
            case "dict_type":
                return f"{place} must be a section. Write [{place}.NAME] on a line, and its keys below."
        demand = re.sub(r"^(Input|List|Dictionary|String)| after validation", "", fault["msg"])
        return f"{place} is {fault['input']!r:.60}, but it{demand}."

    def _suggest_key(self, parts: list[str]) -> str:
        *parents, key = parts
        section = self.sections.get(".".join(parents)) or (self.member_of(parents[0]) if parents else self.model)
        homes = [f"under [{name}]" for name, model in self.sections.items() if key in model.model_fields]
        if key in self.model.model_fields:
            homes.append("at the top, above every [section]")
        if homes:
            return f"It belongs {' or '.join(homes)}."
        nearest = difflib.get_close_matches(key.lower(), section.model_fields, n=1, cutoff=0.5)
        return f"Did you mean {nearest[0]}?" if nearest else f"Use one of {', '.join(section.model_fields)}."
