"""What the records say of each clip: how it was shown, what each version saves, and how `skip` repeats that."""

import math
import re
import shlex
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from analysis.common.schema import CLIP_PATTERN
from analysis.reading.inputs import Inputs
from critfps import InputError, load_model
from experiment.clips.measuring import plane_sha256
from experiment.storage.stimulus_cell import decode_cell, describe_stimulus, encode_cell
from experiment.study.set_settings import MeasuredClip
from experiment.study.settings import Study

_PLAIN = re.compile(r"[\w./:+-]+")
_UNFIT_FOR_NAMES = re.compile(r"[^\w-]")
_SAFE_IN_DOUBLE_QUOTES = re.compile(r'[^"$`\\!%]+')  # in the shells of Unix and of Windows alike


class Savings(NamedTuple):
    """Shares of the clip at the camera's full rate. NaN where they are not known."""

    frames_saved: float = math.nan
    bits_saved: float = math.nan
    mean_rate_hz: float = math.nan


@dataclass(frozen=True)
class ShownClip:
    label: str
    study: Study

    @property
    def measured(self) -> MeasuredClip:
        return self.study.measured_clips[self.label]

    @property
    def file(self) -> str:
        return (self.study.sets[self.label].clip or "").replace("\\", "/")

    @property
    def has_given_speed(self) -> bool:
        return self.study.sets[self.label].speed_deg_s is not None

    @property
    def has_other_model(self) -> bool:
        """Whether the command, if it is run here, would find a model that is not the one that chose the frames."""
        try:
            return plane_sha256(load_model(self.study.skipper.model)) != self.study.file_sha256["skipper.model"]
        except InputError:  # the command would refuse it too
            return False

    def skip_command(self, offset_hz: float) -> str:
        """It sends the frames that were shown at that offset, when it is run in the study file's folder."""
        skipper, options = self.study.skipper, self.measured.skip_options | {"offset_hz": offset_hz}
        words = ["critfps", "skip", _as_path(self.file), "--model", _as_path(skipper.model), "--mode", skipper.mode]
        words += [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", f"{value:.10g}")]
        return " ".join([*words, "--out", _as_path(f"{_UNFIT_FOR_NAMES.sub('_', self.label)}_skipped.mp4")])


def _as_path(name: str) -> str:
    name = "./" * name.startswith("-") + name
    if _PLAIN.fullmatch(name):
        return name
    return f'"{name}"' if _SAFE_IN_DOUBLE_QUOTES.fullmatch(name) else shlex.quote(name)


def clip_labels(inputs: Inputs) -> list[str]:
    return list(dict.fromkeys(name for frame in inputs.tables for name in frame["clip"].unique()))


def shown_clips(inputs: Inputs, given: Study | None) -> dict[str, ShownClip]:
    """By label. If sessions differ, as in their levels, the usual one counts. Tables alone say nothing of the clips."""
    people = {name for frame in inputs.tables for name in frame.participant.unique()}
    studies = [study for (who, _), study in inputs.studies.items() if who in people]
    if given and not studies:
        _require_same_showings(inputs, given)
        studies = [given]
    found = {}
    for label in clip_labels(inputs):
        own = [study for study in studies if label in study.measured_clips]
        if kinds := [study.measured_clips[label].model_dump_json() for study in own]:
            usual = own[kinds.index(Counter(kinds).most_common(1)[0][0])]
            found[label] = ShownClip(label, _with_paths_of(given, usual) if given else usual)
    return found


def _require_same_showings(inputs: Inputs, given: Study) -> None:
    """Our own tables say what was shown, so a study file that describes something else is not believed."""
    described = [encode_cell(describe_stimulus(given, name)) for name in given.condition_names]
    for cell in {cell for frame in inputs.tables for cell in frame.stimulus.unique()}:
        if decode_cell(cell).pattern == CLIP_PATTERN and cell not in described:
            raise InputError(
                f"The study file is not the one that these tables come from. They showed {cell!r}, and it describes "
                f"{described[0]!r}. Give the right one with --study, or none."
            )


def _with_paths_of(given: Study, recorded: Study) -> Study:
    """The study file says where the files are now, if they are the same ones."""
    if given.file_sha256 != recorded.file_sha256:
        return recorded
    sets = {label: recorded.sets[label].model_copy(update={"clip": given.sets[label].clip}) for label in given.labels}
    skipper = recorded.skipper.model_copy(update={"model": given.skipper.model})
    return recorded.model_copy(update={"sets": sets, "skipper": skipper})


def savings_at(clips: list[MeasuredClip], level: float) -> Savings:
    """Of these clips together."""
    versions = [each for clip in clips for each in clip.versions if level in each.levels]
    if not clips or len(versions) < len(clips):
        return Savings()
    frames, bits = sum(len(each.frames) for each in versions), sum(each.bits or 0 for each in versions)
    seconds = sum(clip.content.frame_count / clip.capture_hz for clip in clips)
    return Savings(
        frames_saved=1 - frames / sum(clip.content.frame_count for clip in clips),
        bits_saved=1 - bits / sum(clip.full_rate_bits or 0 for clip in clips),
        mean_rate_hz=frames / seconds,
    )
