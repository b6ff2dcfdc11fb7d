"""The scenario file: its keys, their defaults from the thesis's prototype, and how it is read."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, field_validator, model_validator

from critfps.common.errors import InputError
from critfps.common.files import read_text
from critfps.common.settings_file import Layout, Section, parse_toml

SCENARIO_FORMAT_VERSION = 1
MAX_EVENTS = 100_000
MAX_VARIANTS = 12
MAX_RUNS = 1000
MIN_KBIT_S = 1
MAX_KBIT_S = 100_000_000
MAX_DELAY_MS = 10_000
SKIPPER_MS = {"greedy": 0.3, "perceptual": 0.8, "merged": 1.0, "auto": 0.8}
"""A sent frame's mean wait in each mode that skips, from benchmarks/skipper_delay.py with colour frames."""

UnitShare = Annotated[float, Field(ge=0, le=1)]
LossShare = Annotated[float, Field(ge=0, le=0.9)]
DelayMs = Annotated[float, Field(ge=0, le=MAX_DELAY_MS)]
DurationS = Annotated[float, Field(ge=0.001, le=1e6)]
RateKbitS = Annotated[float, Field(ge=MIN_KBIT_S, le=MAX_KBIT_S)]
RateOrOutageKbitS = Annotated[float, Field(ge=0, le=MAX_KBIT_S)]
TriangularMs = Annotated[list[DelayMs], Field(min_length=3, max_length=3)]

_LIMIT_BYTES = 1_000_000


_SectionT = TypeVar("_SectionT", bound=Section)


def _override(section: _SectionT, **values: object) -> _SectionT:
    return section.model_copy(update={key: value for key, value in values.items() if value is not None})


class CameraConfig(Section):
    width_px: int | None = Field(default=None, ge=48, le=8192)


class EventsConfig(Section):
    count: int = Field(default=60, ge=1, le=MAX_EVENTS)
    mean_gap_ms: float = Field(default=300, ge=50, le=60_000)
    position: Annotated[list[UnitShare], Field(min_length=2, max_length=2)] = Field(default=[0, 0])


class DelaysConfig(Section):
    """Bachhuber's prototype, with our skipper. A list is a triangular distribution's minimum, mode and maximum."""

    camera_ms: DelayMs = 6.02
    skipper_ms: DelayMs | None = None
    colour_conversion_ms: DelayMs = 0.32
    encoder_ms: TriangularMs = Field(default=[0.78, 0.88, 1.08])
    decoder_ms: TriangularMs = Field(default=[0.17, 0.27, 0.54])
    display_ms: DelayMs = 5.69

    def skipper_ms_of(self, mode: str) -> float:
        """Only a mode that skips pays for the skipper."""
        if mode not in SKIPPER_MS:
            return 0
        return SKIPPER_MS[mode] if self.skipper_ms is None else self.skipper_ms

    def before_sender_s(self, mode: str) -> float:
        return (self.camera_ms + self.skipper_ms_of(mode)) / 1000

    @property
    def longest_coding_s(self) -> float:
        return (2 * self.colour_conversion_ms + self.encoder_ms[-1] + self.decoder_ms[-1]) / 1000

    @field_validator("encoder_ms", "decoder_ms", mode="before")
    @classmethod
    def _expand_constant(cls, value: Any) -> Any:
        return [value] * 3 if isinstance(value, int | float) else value

    @field_validator("encoder_ms", "decoder_ms")
    @classmethod
    def _require_ordered(cls, value: list[float]) -> list[float]:
        if value != sorted(value):
            raise ValueError("give the least, the likeliest and the largest delay in that order, or one number")
        return value


class DisplayConfig(Section):
    refresh_hz: float = Field(default=144, ge=1, le=10_000)
    refresh: Literal["fixed", "variable"] = "fixed"


class RateStep(Section):
    duration_s: DurationS
    rate_kbit_s: RateOrOutageKbitS


class FadingConfig(Section):
    """The bad state of a Gilbert-Elliott channel, and the mean time spent in each state."""

    rate_kbit_s: RateOrOutageKbitS
    mean_good_s: DurationS = 1
    mean_bad_s: DurationS = 0.1
    loss_share: LossShare | None = None


class LinkConfig(Section):
    rate_kbit_s: RateKbitS = 1_000_000
    steps: Annotated[list[RateStep], Field(min_length=1)] | None = None
    fading: FadingConfig | None = None
    trace: str | None = None
    trace_format: Literal["pensieve"] | None = None
    trace_start_s: float | None = Field(default=None, ge=0)
    propagation_ms: DelayMs = 0
    queue_ms: float = Field(default=500, ge=1, le=MAX_DELAY_MS)
    loss_share: LossShare = 0

    @property
    def propagation_s(self) -> float:
        return self.propagation_ms / 1000

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_rate = "rate_kbit_s" in self.model_fields_set
        if sum((has_rate or bool(self.fading), bool(self.steps), self.trace is not None)) > 1:
            raise ValueError("give only one of rate_kbit_s (with or without fading), steps and trace")
        if self.trace is None and (self.trace_format or self.trace_start_s is not None):
            raise ValueError("trace_format and trace_start_s apply only to a trace. Name its file, or take them out")
        if self.fading and not (has_rate and self.fading.rate_kbit_s <= self.rate_kbit_s):
            raise ValueError("give the good state's rate_kbit_s under [link], and make it at least the fading rate")
        if self.steps and max(step.rate_kbit_s for step in self.steps) < MIN_KBIT_S:
            raise ValueError(f"give at least one of the steps a rate of {MIN_KBIT_S} kbit/s or more")
        return self


class TrafficConfig(Section):
    force: bool = False
    deadband: UnitShare = 0.1
    audio: bool = False


class RegionConfig(Section):
    box: Annotated[list[UnitShare], Field(min_length=4, max_length=4)]
    follow: bool = False
    background_qp_offset: int = Field(default=8, ge=0, le=40)
    background_hz: float = Field(default=10, ge=0.1, le=100_000)

    @field_validator("box")
    @classmethod
    def _require_inside(cls, box: list[float]) -> list[float]:
        left, top, width, height = box
        if min(width, height) < 0.02 or max(left + width, top + height) > 1 + 1e-9:
            raise ValueError(
                "give the left, top, width and height as shares of the picture, such as [0.25, 0.25, 0.5, 0.5]. "
                "The box must lie inside the picture, and its sides must be at least 0.02"
            )
        return box


class Variant(Section):
    """One sender to compare. `gives_way` is its degradation preference."""

    mode: Literal["all", "greedy", "perceptual", "merged", "auto", "slow"] = "all"
    same_rate_as: str | None = None
    queue: Literal["fifo", "preempt", "raw"] = "fifo"
    buffer_ms: DelayMs = 40
    control: Literal["fixed", "estimate", "loss", "known"] = "fixed"
    gives_way: Literal["quality", "frame_rate", "critical_first"] = "quality"
    start_kbit_s: RateKbitS = 600
    min_kbit_s: RateKbitS = 10
    max_kbit_s: RateKbitS = 100_000
    qp: int = Field(default=23, ge=1, le=51)
    intra_only: bool = False
    multiplex: Literal["fifo", "slots"] = "fifo"
    use_region: bool = True

    @property
    def is_intra_only(self) -> bool:
        """Preemption deletes frames, so none may depend on another."""
        return self.intra_only or self.queue == "preempt"


_DEFAULT_VARIANTS = {
    **{mode: Variant(mode=mode) for mode in ("all", "greedy", "perceptual", "merged", "auto")},
    "slow camera": Variant(mode="slow", same_rate_as="auto"),
}


class Scenario(Section):
    format_version: int = Field(default=SCENARIO_FORMAT_VERSION, ge=1, le=SCENARIO_FORMAT_VERSION)
    title: str = Field(default="", max_length=200)
    seed: int = Field(default=0, ge=0)
    runs: int = Field(default=1, ge=1, le=MAX_RUNS)
    camera: CameraConfig = CameraConfig()
    events: EventsConfig = EventsConfig()
    delays: DelaysConfig = DelaysConfig()
    display: DisplayConfig = DisplayConfig()
    link: LinkConfig = LinkConfig()
    traffic: TrafficConfig = TrafficConfig()
    region: RegionConfig | None = None
    sender: Variant = Variant()
    variants: Annotated[dict[str, Variant], Field(min_length=1, max_length=MAX_VARIANTS)] = _DEFAULT_VARIANTS

    @property
    def resolved_variants(self) -> dict[str, Variant]:
        """Each variant, with the keys that it leaves out taken from [sender]."""
        return {
            name: self.sender.model_copy(update=variant.model_dump(exclude_unset=True))
            for name, variant in self.variants.items()
        }

    def with_overrides(
        self,
        *,
        seed: int | None,
        runs: int | None,
        events: int | None,
        propagation_ms: float | None,
        display_hz: float | None,
    ) -> Self:
        """The scenario with the command's options, which have been checked, in place of its own values."""
        return _override(
            self,
            seed=seed,
            runs=runs,
            events=_override(self.events, count=events),
            link=_override(self.link, propagation_ms=propagation_ms),
            display=_override(self.display, refresh_hz=display_hz),
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "mode" in self.sender.model_fields_set and "variants" not in self.model_fields_set:
            raise ValueError("sender.mode has no effect, because every mode is compared. Add a [variants.NAME] section")
        earlier: list[str] = []
        for name, variant in self.resolved_variants.items():
            place = f"variants.{name[:60]}"
            if not name.strip() or len(name) > 60 or not name.isprintable():
                raise ValueError(f"{place!r} needs a name of 1 to 60 printable characters")
            if variant.mode == "slow" and variant.same_rate_as not in earlier:
                raise ValueError(f"{place} is a slow camera. Set its same_rate_as to the name of a variant above it")
            if variant.control == "fixed" and variant.gives_way != "quality":
                raise ValueError(f'in {place} nothing gives way, because control is "fixed". Set it to "estimate"')
            if variant.min_kbit_s > variant.max_kbit_s:
                raise ValueError(f"in {place}, min_kbit_s is above max_kbit_s. Change one of them")
            earlier.append(name)
        return self


_SECTIONS: dict[str, type[Section]] = {
    "camera": CameraConfig,
    "events": EventsConfig,
    "delays": DelaysConfig,
    "display": DisplayConfig,
    "link": LinkConfig,
    "link.fading": FadingConfig,
    "traffic": TrafficConfig,
    "region": RegionConfig,
    "sender": Variant,
}
_LAYOUT = Layout(Scenario, SCENARIO_FORMAT_VERSION, _SECTIONS, lambda name: Variant if name == "variants" else RateStep)


@dataclass(frozen=True)
class LoadedScenario:
    """A trace's path is relative to `folder`. `example` is the text, if the scenario is a shipped example."""

    scenario: Scenario
    folder: Path
    example: str | None = None


def example_texts() -> dict[str, str]:
    files = resources.files(__package__).joinpath("examples").iterdir()
    return dict(sorted((each.name[:-5], each.read_text("utf-8")) for each in files if each.name.endswith(".toml")))


def load_scenario(path: Path | None) -> LoadedScenario:
    """With no path, give the default comparison. An example's name stands for it, unless a file has that name."""
    if path is None:
        return LoadedScenario(Scenario(), Path())
    if not path.is_file():
        examples = example_texts()
        if text := examples.get(str(path)):
            return LoadedScenario(parse_scenario(text, f"the example {path}"), Path(), text)
        if not path.exists():
            raise InputError(
                f"{path}: no such scenario file. Check the path, or name one of the examples: {', '.join(examples)}."
            )
    text = read_text(path, what="scenario file", limit_bytes=_LIMIT_BYTES)
    return LoadedScenario(parse_scenario(text, str(path)), path.parent)


def parse_scenario(text: str, origin: str = "scenario") -> Scenario:
    return _LAYOUT.check(parse_toml(text, origin), origin)
