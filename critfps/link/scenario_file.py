"""Read a scenario file or one of the examples, and explain what is wrong with it."""

import difflib
import re
import tomllib
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from critfps.errors import InputError
from critfps.files import read_text
from critfps.link import scenario as keys
from critfps.link.scenario import SCENARIO_FORMAT_VERSION, Scenario, Section

_LIMIT_BYTES = 1_000_000
_SECTIONS: dict[str, type[Section]] = {
    "camera": keys.Camera,
    "events": keys.Events,
    "delays": keys.Delays,
    "display": keys.Display,
    "link": keys.Link,
    "link.fading": keys.Fading,
    "traffic": keys.Traffic,
    "region": keys.Region,
    "sender": keys.Variant,
}


@dataclass(frozen=True)
class Loaded:
    """`folder` is where a trace file is sought. `example` is the text of a shipped example."""

    scenario: Scenario
    folder: Path
    example: str | None = None


def example_texts() -> dict[str, str]:
    files = resources.files(__package__).joinpath("examples").iterdir()
    return dict(sorted((each.name[:-5], each.read_text("utf-8")) for each in files if each.name.endswith(".toml")))


def load_scenario(path: Path | None) -> Loaded:
    """With no path, give the default comparison. An example's name stands for it, unless a file has that name."""
    if path is None:
        return Loaded(Scenario(), Path())
    if not path.is_file():
        examples = example_texts()
        if text := examples.get(str(path)):
            return Loaded(parse_scenario(text, f"the example {path}"), Path(), text)
        if not path.exists():
            raise InputError(
                f"{path}: no such scenario file. Check the path, or name one of the examples: {', '.join(examples)}."
            )
    text = read_text(path, what="scenario file", limit_bytes=_LIMIT_BYTES)
    return Loaded(parse_scenario(text, str(path)), path.parent)


def parse_scenario(text: str, origin: str = "scenario") -> Scenario:
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        quote = "\n  " + text.split("\n")[int(line[1]) - 1][:200] if line else ""
        raise InputError(
            f"{origin} is not valid TOML: {error}.{quote}\n"
            'Write one key = value on each line, with text in straight "quotes" and a point for decimals.'
        ) from None
    version = settings.get("format_version")
    if isinstance(version, int) and version > SCENARIO_FORMAT_VERSION:
        raise InputError(f"{origin} has format_version {version}, from a newer critfps. Upgrade critfps.")
    try:
        return Scenario.model_validate(settings)
    except ValidationError as error:
        raise InputError("\n".join(f"{origin}: {_explain(fault)}" for fault in error.errors()[:10])) from None


def _explain(fault: ErrorDetails) -> str:
    parts = [f"number {part + 1}" if isinstance(part, int) else part for part in fault["loc"]]
    place = ".".join(parts).replace(".number ", " number ")
    match fault["type"]:
        case "extra_forbidden":
            return f"{place} is not a known key. {_suggest_key(parts)}"
        case "missing":
            return f"{place} is missing. Add it."
        case "value_error":
            return f"{place}: {fault['ctx']['error']}.".removeprefix(": ")
        case "string_type":
            return f'{place} must be text. Put it in "quotes".'
        case "model_type" if parts[:2] == ["link", "steps"]:
            return f"{place} must look like {{ duration_s = 5, rate_kbit_s = 2000 }}."
        case "model_type" | "dict_type":
            section = "variants.NAME" if parts[0] == "variants" else place
            return f"{place} must be a section. Write [{section}] on a line, and its keys below."
    demand = re.sub(r"^(Input|List|Dictionary|String)| after validation", "", fault["msg"])
    return f"{place} is {fault['input']!r:.60}, but it{demand}."


def _suggest_key(parts: list[str]) -> str:
    *parents, key = parts
    section: type[Section] = Scenario
    if parents:
        section = _SECTIONS.get(".".join(parents), keys.Variant if parents[0] == "variants" else keys.Step)
    homes = [f"under [{name}]" for name, model in _SECTIONS.items() if key in model.model_fields]
    if key in Scenario.model_fields:
        homes.append("at the top, above every [section]")
    if homes:
        return f"It belongs {' or '.join(homes)}."
    nearest = difflib.get_close_matches(key.lower(), section.model_fields, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]}?" if nearest else f"Use one of {', '.join(section.model_fields)}."
