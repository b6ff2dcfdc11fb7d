"""What a study file may hold, with the thesis's settings as defaults."""

import hashlib
import json
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from critfps.common.settings_file import Section
from experiment.responses import RESPONSES
from experiment.responses.rating import RATING, rating_on
from experiment.responses.response import Response
from experiment.sets import THESIS_BLOCKS, THESIS_SETS, UNKNOWN_SPEED, Cell, StimulusSet
from experiment.sources import SOURCES
from experiment.sources.clip import ClipSource
from experiment.sources.settings import Stimulus
from experiment.sources.source import MOVING, Source
from experiment.study.procedure_settings import Hertz, ProcedureSettings
from experiment.study.rules import RULES, Rules
from experiment.study.set_settings import MeasuredClip, OwnSet, SkipperSettings, joint_sha256, mean_code_value
from experiment.study.wording import Keys, Wording
from stimuli.geometry import Screen
from stimuli.luminance import (
    LINEAR,
    Floats,
    Transfer,
    luminance_of_colour,
    transfer_from_gamma,
    transfer_from_table,
)

if TYPE_CHECKING:  # it imports PyAV, which only clips need
    from stimuli.clip import PreparedClip

STUDY_FORMAT_VERSION = 4
MAX_SETS = 100
MAX_CONDITIONS = 24
EXAMPLE_GAMMA, EXAMPLE_PEAK_CD_M2, EXAMPLE_BLACK_CD_M2 = 2.2, 200, 0.2  # the luminance preset's placeholders

Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]
ScreenSide = Annotated[int, Field(ge=16, le=16384)]

_ADAPT_S = 30.0  # the default where conditions differ in their light


class Display(Section):
    width_px: ScreenSide = 1920
    height_px: ScreenSide = 1080
    width_cm: float = Field(default=60.0, ge=2, le=5000)
    distance_cm: float = Field(default=70.0, ge=5, le=10_000)
    measured: bool = False
    refresh: Literal["variable", "fixed"] = "variable"
    min_hz: Hertz = 30.0
    max_hz: Hertz = 144.0
    confirmed_by_sensor: bool = False
    screen: int = Field(default=0, ge=0)
    gamma: float | None = Field(default=None, ge=0.5, le=5)
    luminance_table: list[Annotated[list[float], Field(min_length=2, max_length=2)]] | None = None
    peak_cd_m2: float | None = Field(default=None, gt=0, le=100_000)
    black_cd_m2: float | None = Field(default=None, ge=0)
    photodiode_corner: Corner | None = None
    photodiode_size_px: int = Field(default=60, ge=1, le=1000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.refresh == "variable" and self.min_hz >= self.max_hz:
            raise ValueError(f"min_hz ({self.min_hz:g}) must be below max_hz ({self.max_hz:g})")
        if self.peak_cd_m2 is not None and self.gamma is None:
            raise ValueError("peak_cd_m2 needs gamma. A luminance_table already gives the peak and the black")
        if self.black_cd_m2 is not None and self.black_cd_m2 >= (self.peak_cd_m2 or 0):
            raise ValueError("black_cd_m2 needs peak_cd_m2, and must be below it")
        if (table := self.luminance_table) is None:
            return self
        if self.gamma is not None:
            raise ValueError("give gamma or luminance_table, not both")
        if len(table) < 3 or table[0][0] != 0 or table[-1][0] != 255:
            raise ValueError("luminance_table needs three or more [code, cd/m²] pairs, from code 0 to 255")
        for lower, higher in pairwise(table):
            if higher[0] <= lower[0] or higher[1] <= lower[1]:
                raise ValueError(f"luminance_table must rise, but {higher} follows {lower}; drop or retake one")
        return self

    @property
    def geometry(self) -> Screen:
        return Screen(self.width_px, self.height_px, self.width_cm, self.distance_cm)

    @property
    def is_geometry_confirmed(self) -> bool:
        """One default may be right by chance, so only both together are doubted."""
        return self.measured or (self.width_cm, self.distance_cm) != (Display().width_cm, Display().distance_cm)

    @property
    def has_example_calibration(self) -> bool:
        calibration = self.gamma, self.peak_cd_m2, self.black_cd_m2
        return calibration == (EXAMPLE_GAMMA, EXAMPLE_PEAK_CD_M2, EXAMPLE_BLACK_CD_M2)

    @property
    def has_negative_reading(self) -> bool:
        """Releases up to format version 3 accepted such a table, so a record may hold one."""
        return self.luminance_table is not None and self.luminance_table[0][1] < 0

    @property
    def transfer(self) -> Transfer:
        if self.luminance_table is not None:
            return transfer_from_table(self.luminance_table)
        return LINEAR if self.gamma is None else transfer_from_gamma(self.gamma)

    @property
    def is_calibrated(self) -> bool:
        return self.gamma is not None or self.luminance_table is not None

    def luminance(self, light: Floats) -> Floats:
        """With the display's black. It is in cd/m² if the peak is known, and else a share of the peak."""
        black, peak = self.black_cd_m2 or 0.0, self.peak_cd_m2 or 1.0
        if table := self.luminance_table:
            black, peak = table[0][1], table[-1][1]
        return black + (peak - black) * light


class Design(Section):
    block_order: Literal["counterbalanced", "fixed"] = "counterbalanced"
    mix_speeds: bool = False
    finished_sets: Literal["leave", "stay"] = "leave"
    adapt_s: float | None = Field(default=None, ge=0, le=3600)
    break_every_trials: int | None = Field(default=None, ge=1, le=100_000)


class TimingLimits(Section):
    tolerance_ms: float = Field(default=1.0, gt=0)
    max_mistimed_fraction: float = Field(default=0.02, ge=0, le=1)
    max_stall_ms: float = Field(default=25.0, gt=0)
    repeat_mistimed: bool | None = None
    pause_after_mistimed: int = Field(default=4, ge=1, le=10)


def _suits_clips(stimulus: Stimulus) -> bool:
    return stimulus == Stimulus(gap_level=stimulus.gap_level, gaze=stimulus.gaze) and stimulus.gaze != "pursuit"


class Study(Section):
    format_version: Literal[1, 2, 3, 4] = 4
    rules: Literal["first", "current"] = "current"
    name: str = "Critical frame rate study"
    description: str = "Judgements of whether a moving bar looks jerky or smooth."
    seed: int = 1
    blocks: list[Annotated[list[str], Field(min_length=1)]] = Field(
        default_factory=lambda: [list(block) for block in THESIS_BLOCKS], min_length=1
    )
    display: Display = Display()
    stimulus: Stimulus = Stimulus()
    conditions: dict[str, Stimulus] = Field(default_factory=dict, max_length=MAX_CONDITIONS)
    design: Design = Design()
    procedure: ProcedureSettings = ProcedureSettings()
    timing: TimingLimits = TimingLimits()
    keys: Keys = Keys()
    text: Wording = Wording()
    sets: dict[str, OwnSet] = Field(default_factory=dict)
    skipper: SkipperSettings = SkipperSettings()

    image_sha256: dict[str, str] = Field(default_factory=dict)
    image_mean_light: dict[str, float] = Field(default_factory=dict)
    """By hash, from 0 for black to 1 for white. Both are filled in when the pictures are read, for the record."""
    _pictures: dict[str, bytes] = PrivateAttr(default_factory=dict)
    measured_clips: dict[str, MeasuredClip] = Field(default_factory=dict)
    file_sha256: dict[str, str] = Field(default_factory=dict)
    """By the key that names a clip or the skipper's model. Both are filled in when the clips are read."""
    _prepared: "dict[str, PreparedClip]" = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _inherit(cls, settings: Any) -> Any:
        """A condition starts from [stimulus], a task has its defaults, and a comparison's rates are the display's."""
        if not isinstance(settings, dict):
            return settings
        shared, conditions, display, procedure = (
            settings.get(name, {}) for name in ("stimulus", "conditions", "display", "procedure")
        )
        if isinstance(shared, dict) and isinstance(conditions, dict):
            merged = {name: shared | own if isinstance(own, dict) else own for name, own in conditions.items()}
            settings = settings | {"conditions": merged}
        if not isinstance(procedure, dict) or (response := RESPONSES.get(str(procedure.get("task")))) is None:
            return settings
        defaults, sets = dict(response.procedure_defaults), settings.get("sets")
        if isinstance(sets, dict) and any(isinstance(own, dict) and own.get("clip") for own in sets.values()):
            defaults.pop("duration_s", None)  # a clip has a length of its own
        if isinstance(display, dict) and response.needs_reference:
            usual_hz = procedure.get("rate_hz") or display.get("max_hz", Display().max_hz)
            reference_hz = procedure.get("reference_hz", usual_hz)
            defaults |= {"reference_hz": reference_hz, "max_hz": reference_hz}
        return settings | {"procedure": defaults | procedure}

    @field_validator("procedure")
    @classmethod
    def _follow_levels(cls, procedure: ProcedureSettings) -> ProcedureSettings:
        return procedure.following_levels()

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        self.keys.check_distinct(self.response)
        self.text.check_suits(self.response, can_replay=self.keys.replay is not None)
        for name in self.conditions:
            if not 0 < len(name) <= 64 or name != name.strip() or not name.isprintable():
                raise ValueError(f"conditions: {name!r} is not a usable name; use 1 to 64 visible characters")
        for name, stimulus in self.stimuli.items():
            place = f"conditions.{name}" if name else "stimulus"
            if SOURCES[stimulus.pattern].shows_file and stimulus.image is None:
                raise ValueError(f'{place}: pattern = "{stimulus.pattern}" needs image = "FILE"')
            if SOURCES[stimulus.pattern].has_levels and stimulus.bar_level == stimulus.background_level:
                raise ValueError(f"{place}: bar_level equals background_level, so nothing would be visible")
            if stimulus.path == "centred" and self.procedure.duration_s is None:
                raise ValueError(f'{place}: path = "centred" needs procedure.duration_s, such as 1')
        stimuli = self.stimuli.values()
        if any(each.image for each in stimuli) and not any(SOURCES[each.pattern].shows_file for each in stimuli):
            raise ValueError('stimulus: an image is named but never shown; add pattern = "image"')
        return self

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if len(labels := self.labels) > MAX_SETS:
            raise ValueError(f"blocks hold {len(labels)} sets; the limit is {MAX_SETS}")
        seen: dict[Cell | str, str] = {}
        for label in labels:
            if not label or label != label.strip() or not label.isprintable():
                raise ValueError(
                    f"blocks: {label!r} is not a usable label; use visible characters, with no outer spaces"
                )
            if label not in self.sets and label not in THESIS_SETS:
                raise ValueError(f"blocks: there is no set {label!r}; use A to Z or a to i, or define [sets.{label}]")
            key = label if self._is_clip(label) else self.set_of(label).cell
            if earlier := seen.get(key):
                raise ValueError(f"blocks: {earlier!r} and {label!r} are the same speed and exposure; keep one")
            seen[key] = label
        return self

    @model_validator(mode="after")
    def _check_clips(self) -> Self:
        clips = [label for label in self.labels if self._is_clip(label)]
        if not clips:
            if unused := [label for label in self.sets if self._is_clip(label)]:
                raise ValueError(
                    f"blocks: no clip is in a block. Write blocks = [[{json.dumps(unused[0])}]] at the top"
                )
            if self.procedure.variable == "offset_hz" or self.skipper != SkipperSettings():
                raise ValueError('[skipper] and variable = "offset_hz" need sets that have clip = "FILE"')
        elif others := [label for label in self.labels if label not in clips]:
            raise ValueError(f"blocks: {clips[0]!r} is a clip and {others[0]!r} is not. Give each kind its own study")
        elif self.procedure.method == "bayesian" or self.procedure.variable == "jitter_ms":
            raise ValueError('procedure: clips cannot have method = "bayesian" or variable = "jitter_ms"')
        elif self.procedure.constant_levels:
            raise ValueError("procedure: each clip has its own levels, so list levels in place of constant_levels")
        elif not all(map(_suits_clips, self.stimuli.values())):
            raise ValueError('stimulus: with clips, only gap_level and gaze = "fixation" can be set')
        return self

    def _is_clip(self, label: str) -> bool:
        return label in self.sets and self.sets[label].clip is not None

    @property
    def labels(self) -> list[str]:
        """Of the sets that are shown."""
        return [label for block in self.blocks for label in block]

    @property
    def shows_clips(self) -> bool:
        return self._is_clip(self.blocks[0][0])

    def only(self, label: str) -> "Study":
        """The study as it is for one set. Each clip has its own levels and frames, while patterns all have the same."""
        return self.model_copy(update={"blocks": [[label]]}) if self.shows_clips else self

    @property
    def each_clip(self) -> list["Study"]:
        return [self.only(label) for label in self.labels if self.shows_clips]

    @property
    def clip(self) -> MeasuredClip:
        """Of a study that comes from `only`."""
        [label] = self.labels
        return self.measured_clips[label]

    @property
    def asks_afterwards(self) -> bool:
        """Whether a showing ends by itself, and a question follows. Otherwise it goes on until it is answered."""
        return self.procedure.duration_s is not None or "duration_s" in self.response.procedure_defaults

    def set_of(self, label: str) -> StimulusSet:
        if (own := self.sets.get(label)) is None:
            return THESIS_SETS[label]
        measured = self.measured_clips.get(label)
        speeds_deg_s = own.speed_deg_s, measured.content.high_speed_deg_s if measured else None, UNKNOWN_SPEED
        speed_deg_s = next(each for each in speeds_deg_s if each is not None)
        return StimulusSet(label, speed_deg_s, own.exposure_ms or 0.0, own.shutter_deg or 0.0)

    @property
    def response(self) -> Response:
        return (
            rating_on(*self.procedure.scale) if self.procedure.task == RATING.name else RESPONSES[self.procedure.task]
        )

    @property
    def session_rules(self) -> Rules:
        return RULES[self.rules]

    @property
    def adapt_s(self) -> float:
        light_changes = len({source.lighting for source in self.sources}) > 1
        if self.design.adapt_s is None:
            return _ADAPT_S * light_changes
        return self.design.adapt_s * (light_changes or self.session_rules.adapts_to_constant_light)

    @property
    def used_sets(self) -> list[StimulusSet]:
        return [self.set_of(label) for label in self.labels]

    @property
    def varies_speed(self) -> bool:
        if self.procedure.vary_speed is None:
            return self.procedure.method == "bayesian" and self.display.refresh == "fixed"
        return self.procedure.vary_speed

    @property
    def stimuli(self) -> dict[str, Stimulus]:
        """By condition. A study without conditions has one, with no name."""
        return self.conditions or {"": self.stimulus}

    @property
    def condition_names(self) -> list[str]:
        return list(self.stimuli)

    def stimulus_of(self, condition: str) -> Stimulus:
        return self.conditions[condition] if self.conditions else self.stimulus

    def source_of(self, condition: str, size_px: tuple[int, int] | None = None) -> Source:
        """Given the real framebuffer's size, degrees stay true even where a pilot's differs from the study's."""
        stimulus, screen = self.stimulus_of(condition), self.display.geometry
        if size_px:
            screen = replace(screen, width_px=size_px[0], height_px=size_px[1])
        if self.shows_clips:
            clips = self.measured_clips
            surround = joint_sha256(clips, self.file_sha256), mean_code_value(clips.values())
            return ClipSource(stimulus, screen, self.display.transfer, None, *surround)
        file = self._pictures.get(stimulus.image or ""), self.image_sha256.get(stimulus.image or "", "")
        return SOURCES[stimulus.pattern](stimulus, screen, self.display.transfer, *file)

    @property
    def sources(self) -> list[Source]:
        return [self.source_of(name) for name in self.stimuli]

    @property
    def wording(self) -> Wording:
        sight, *others = {source.sight for source in self.sources}
        return self.text.suited_to(
            self.response, MOVING.format("a pattern") if others else sight, can_replay=self.keys.replay is not None
        )

    def with_pictures(self, pictures: dict[str, bytes]) -> "Study":
        hashes = {name: hashlib.sha256(data).hexdigest() for name, data in pictures.items()}
        study = self.model_copy(update={"image_sha256": hashes})
        study._pictures = pictures
        shown = (source for source in study.sources if source.shows_file)
        lights = {source.file_sha256: round(luminance_of_colour(source.mean_light()), 6) for source in shown}
        return study.model_copy(update={"image_mean_light": lights})

    def with_prepared(self, clips: "dict[str, PreparedClip]") -> "Study":
        study = self.model_copy()
        study._prepared = clips
        return study

    def prepared(self, label: str) -> "PreparedClip":
        return self._prepared[label]

    def under_rules_of(self, begun: "Study") -> "Study":
        """A session also keeps the frames that it began with, even if a later release would choose others."""
        measured = begun.measured_clips if begun.file_sha256 == self.file_sha256 else self.measured_clips
        return self.model_copy(update={"rules": begun.rules, "measured_clips": measured})

    def resolved(self, *, pilot: bool) -> "Study":
        """A copy in which the defaults that depend on circumstances are settled."""
        repeat = not pilot if self.timing.repeat_mistimed is None else self.timing.repeat_mistimed
        return self.model_copy(
            update={
                "timing": self.timing.model_copy(update={"repeat_mistimed": repeat}),
                "procedure": self.procedure.model_copy(update={"vary_speed": self.varies_speed}),
            }
        )
