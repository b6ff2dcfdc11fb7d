"""Read a scenario file or one of the examples."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from critfps.common.errors import InputError
from critfps.common.files import read_text
from critfps.common.settings_file import Layout, parse_toml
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
_LAYOUT = Layout(
    Scenario, SCENARIO_FORMAT_VERSION, _SECTIONS, lambda name: keys.Variant if name == "variants" else keys.Step
)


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
    return _LAYOUT.check(parse_toml(text, origin), origin)
