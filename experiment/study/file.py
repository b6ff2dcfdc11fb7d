"""Read study files, and compare what two of them mean."""

import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from critfps import InputError
from critfps.common.files import read_bytes, read_text
from critfps.common.settings_file import Layout, parse_toml
from experiment.sets import THESIS_SETS
from experiment.sources import SOURCES
from experiment.sources.settings import Stimulus
from experiment.sources.source import Source
from experiment.study.set_settings import OwnSet
from experiment.study.settings import STUDY_FORMAT_VERSION, Study
from stimuli.picture import UnusablePicture, fitted_picture

_LIMIT_BYTES = 1_000_000
_PICTURE_LIMIT_BYTES = 200_000_000
_SECTIONS = {
    name: field.annotation
    for name, field in Study.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
}
_LAYOUT = Layout(Study, STUDY_FORMAT_VERSION, _SECTIONS, lambda name: Stimulus if name == "conditions" else OwnSet)


def load_study(path: Path | None, *, with_pictures: bool = True, may_have_begun: bool = False) -> Study:
    """Read and check a study file. With no file, give the thesis's study.

    With `may_have_begun`, what only an earlier release accepted is let through, for the sake of its sessions.
    """
    if path is None:
        return Study()
    text = read_text(path, what="study file", limit_bytes=_LIMIT_BYTES)
    study = study_from_settings(settings := parse_toml(text, str(path)), str(path))
    if study.response.is_rating and settings["procedure"].get("catch_fraction"):
        warnings.warn(f"{path}: catch_fraction is not used, because no rating is obviously right.", stacklevel=2)
    if not may_have_begun:
        require_possible_readings(study, path)
    used = {used.label for used in study.used_sets}
    for label in study.sets:
        if label not in used:
            warnings.warn(f"{path}: set {label!r} is in no block, so it is not shown.", stacklevel=2)
        elif label in THESIS_SETS and not study.shows_clips and study.set_of(label) != THESIS_SETS[label]:
            warnings.warn(f"{path}: [sets.{label}] replaces the thesis's set {label}.", stacklevel=2)
    for key in _idle_keys(study):
        warnings.warn(f"{path}: {key} does not change the pattern that it is given for.", stacklevel=2)
    study = study.model_copy(update={"measured_clips": {}, "file_sha256": {}})  # only reading the clips gives these
    return _with_pictures(study, path) if with_pictures else study


def require_possible_readings(study: Study, path: Path) -> None:
    if study.display.has_negative_reading:
        raise InputError(
            f"{path}: display.luminance_table has a negative reading at level 0, and no light is below 0 cd/m². Zero "
            "the photometer in the dark and measure again. If black is too dark for it to read, enter 0."
        )


def _idle_keys(study: Study) -> Iterator[str]:
    """Keys with a value that is given only to patterns that do not use them."""

    def keys_of(source: type[Source] | Source) -> tuple[str, ...]:
        return ("bar_level",) * source.has_levels + source.own_keys

    for key in dict.fromkeys(key for source in SOURCES.values() for key in keys_of(source)):
        given = {getattr(source.stimulus, key) for source in study.sources} - {getattr(Stimulus(), key)}
        if given - {getattr(source.stimulus, key) for source in study.sources if key in keys_of(source)}:
            yield key


def _with_pictures(study: Study, path: Path) -> Study:
    pictures = {}
    for name in {source.stimulus.image or "" for source in study.sources if source.shows_file}:
        place = path.parent / name.replace("\\", "/")  # a study written on Windows works elsewhere too
        pictures[name] = read_bytes(place, what="picture", limit_bytes=_PICTURE_LIMIT_BYTES)
        try:
            fitted_picture(pictures[name], study.display.geometry.size_px)
        except UnusablePicture as reason:
            raise InputError(f"{path}: the picture {name} cannot be used, because {reason}.") from None
    return study.with_pictures(pictures)


def study_from_settings(settings: Mapping[str, Any], origin: str) -> Study:
    return _LAYOUT.check(settings, origin)


def changes_of_meaning(before: Study, after: Study) -> list[str]:
    """Name each setting that differs and bears on the trials."""
    old, new = dict(_meaning(before)), dict(_meaning(after))
    return [
        f"{key} was {json.dumps(old.get(key))} and is now {json.dumps(new.get(key))}"
        for key in old | new
        if old.get(key) != new.get(key)
    ]


def _meaning(study: Study) -> Iterator[tuple[str, object]]:
    derived = {"image_sha256", "image_mean_light", "measured_clips", "file_sha256"}
    settings = study.model_dump(exclude={"format_version", "name", "description", "text", "keys", "sets", *derived})
    del settings["skipper"]["model"]  # it counts by its content, as a clip does
    settings |= {f"{key}'s SHA-256": sha256 for key, sha256 in study.file_sha256.items()}
    settings["design"]["adapt_s"] = study.adapt_s
    conditions = settings.pop("conditions")
    settings["conditions"] = list(conditions)
    settings |= {f"conditions.{name}": stimulus for name, stimulus in conditions.items()}
    for place in ("stimulus", *(f"conditions.{name}" for name in conditions)):  # a picture counts by its content
        settings[place]["image's SHA-256"] = study.image_sha256.get(settings[place].pop("image"))
    # Changing these can fix trouble during a session, and changes no trial.
    for key in ("screen", "min_hz", "confirmed_by_sensor", "measured"):
        del settings["display"][key]
    del settings["timing"]["pause_after_mistimed"], settings["design"]["break_every_trials"]
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", inner) for key, inner in value.items())
        else:
            yield name, value
    for used in study.used_sets:
        own = study.sets[used.label].model_dump(exclude={"clip"}) if study.shows_clips else used.settings()
        yield from ((f"sets.{used.label}.{key}", value) for key, value in own.items())
