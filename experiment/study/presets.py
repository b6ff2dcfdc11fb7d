"""The text of a new, commented study file."""

import json
import re
import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources

import tomlkit

from experiment.responses.forced_choice import FORCED_CHOICE
from experiment.responses.rating import RATING, USUAL_SCALE
from experiment.sets import THESIS_BLOCKS, THESIS_FULL_BLOCKS
from experiment.study.settings import EXAMPLE_BLACK_CD_M2, EXAMPLE_GAMMA, EXAMPLE_PEAK_CD_M2

TemplateValues = dict[str, tuple[object, str]]
"""A value and a comment for keys such as "display.max_hz". The value None leaves the key at its default."""


@dataclass(frozen=True)
class _Preset:
    blocks: Sequence[str]
    settings: TemplateValues = field(default_factory=dict)
    conditions: str = "# [conditions.dim]                # every set is run under every condition\n# bar_level = 128\n"


_NOT_FOR_RATINGS = (
    *("start_hz", "min_hz", "max_hz", "coarse_step_hz", "fine_step_hz", "coarse_reversals", "fine_reversals"),
    *("catch_fraction", "min_view_s"),
)
_PRESETS = {
    "thesis": _Preset(THESIS_BLOCKS),
    "thesis-full": _Preset(THESIS_FULL_BLOCKS),
    "luminance": _Preset(
        ["ACGI"],
        {
            "display.gamma": (EXAMPLE_GAMMA, "MEASURE THIS and the next two, or give a luminance_table instead"),
            "display.peak_cd_m2": (EXAMPLE_PEAK_CD_M2, "the luminance of white"),
            "display.black_cd_m2": (EXAMPLE_BLACK_CD_M2, "the luminance of black"),
            "design.break_every_trials": (28, "a break in the middle of each condition"),
            "procedure.method": ("bayesian", 'or "constant", or "staircase", which takes twice as long'),
            "procedure.trials_per_set": (12, "for each condition; the session takes under half an hour"),
        },
        "[conditions.bright]               # every set is run under every condition\n\n"
        "[conditions.middle]               # at gamma 2.2, about a third of the luminance\nbar_level = 151\n\n"
        "[conditions.dim]                  # about a tenth\nbar_level = 90\n",
    ),
    "forced-choice": _Preset(
        ["ACGI"],
        {
            "procedure.task": (FORCED_CHOICE.name, "two showings: which was smoother?"),
            "procedure.method": ("bayesian", 'or "staircase", "constant"'),
            "procedure.max_hz": (None, "by default the rates reach the reference, which is display.max_hz"),
            "procedure.trials_per_set": (40, "half of the guesses are right, so this task needs more trials"),
            "design.break_every_trials": (45, "a break about every five minutes"),
        },
    ),
    "rating": _Preset(
        ["ADG"],
        {
            "procedure.task": (RATING.name, "how good was the motion? See docs/ratings.md"),
            "procedure.scale": (USUAL_SCALE, "whole numbers within 0 to 9; higher is better"),
            "procedure.duration_s": (
                RATING.procedure_defaults["duration_s"],
                "of each showing; the scale comes after it",
            ),
            "procedure.method": ("constant", "each level is rated equally often"),
            "procedure.levels": ([24, 30, 40, 60, 120], "the rates; a fixed display shows whole fractions of max_hz"),
            "procedure.trials_per_set": (15, "a multiple of the number of levels"),
            **{f"procedure.{key}": (None, "ratings do not use it") for key in _NOT_FOR_RATINGS},
        },
    ),
}


def study_template(preset_name: str, settings: TemplateValues | None = None) -> str:
    preset = _PRESETS[preset_name]
    text = _template("template.toml").substitute(blocks=_blocks(preset.blocks), conditions=preset.conditions)
    return _with_values(text, preset.settings | (settings or {}))


def clips_template(sets: Mapping[str, TemplateValues], settings: TemplateValues) -> str:
    """`sets` are by label, and their keys name no section."""
    usual = _template("template.toml").template
    sections = (
        f"\n[sets.{tomlkit.key(label).as_string()}]\n" + "".join(f"{_line(key, *own)}\n" for key, own in values.items())
        for label, values in sets.items()
    )
    display = usual[usual.index("[display]") : usual.index("# gamma")]
    text = _template("clips_template.toml").substitute(
        blocks=_blocks([list(sets)]), display=display, sets="".join(sections)
    )
    return _with_values(text.rstrip("\n") + "\n", settings)


def _template(name: str) -> string.Template:
    return string.Template(resources.files(__package__).joinpath(name).read_text("utf-8"))


def _blocks(blocks: Sequence[Sequence[str]]) -> str:
    return "".join(f"    {tomlkit.item(list(block)).as_string()},\n" for block in blocks)


def _line(key: str, value: object, comment: str) -> str:
    setting = f"# {key}" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
    return f"{setting:<33} # {comment}"


def _with_values(text: str, settings: TemplateValues) -> str:
    for name, (value, comment) in settings.items():
        section, key = name.split(".")
        before, heading, rest = text.partition(f"\n[{section}]")
        line = _line(key, value, comment).replace("\\", r"\\")  # a comment may quote a user's name for something
        text = before + heading + re.sub(rf"(?m)^(# )?{key} = .*", line, rest, count=1)
    return text
