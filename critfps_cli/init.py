import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import ask, note, print_table, show, warn
from critfps_cli.options import StudyPath, option, within

if TYPE_CHECKING:
    from experiment.study.presets import TemplateValues

_MEASUREMENTS = {
    "width_cm": "the width of the picture, without the frame around it",
    "distance_cm": "the distance from the participant's eyes to the screen",
}
_PIXELS = {"width_px": "the panel's width in pixels", "height_px": "the panel's height in pixels"}


def init(
    study_path: StudyPath,
    more_clips: Annotated[list[Path] | None, typer.Argument(metavar="", hidden=True)] = None,
    preset: Annotated[
        Literal["thesis", "thesis-full", "luminance", "forced-choice", "rating", "clips"],
        typer.Option(help="The kind of study. The thesis has 9 sets, or 35 in full."),
    ] = "thesis",
    detect: Annotated[
        bool, typer.Option("--detect", help="Measure the screen for a few seconds, and fill in [display].")
    ] = False,
    screen: Annotated[int | None, option("N", "The screen to detect, counted from 0.", within(0, 100))] = None,
    monitor: Annotated[
        str | None, option("NAME", "Take width, distance, size and calibration from PsychoPy's Monitor Center.")
    ] = None,
    clip: Annotated[
        list[Path] | None, option("FILE ...", "For the preset clips: one or more videos, or folders of images.")
    ] = None,
    exposure_ms: Annotated[
        float | None, option("T", "The clips' exposure time. By default a short one is assumed.", within(0, 1000))
    ] = None,
    capture_hz: Annotated[
        float | None, option("F", "The clips' true frame rate, for slow motion and for images.", within(1, 20_000))
    ] = None,
) -> None:
    """Write a commented study file."""
    from experiment.study.presets import study_template

    if (preset == "clips") != bool(clip) or (not clip and (exposure_ms, capture_hz) != (None, None)):
        raise InputError(
            "--preset clips and --clip FILE need each other, and --exposure-ms and --capture-hz need both."
        )
    if more_clips and not clip:
        raise InputError(f"init writes one study file, but {more_clips[0]} is named too.")
    if screen is not None and not detect:
        raise InputError("--screen says which screen to detect. Add --detect.")
    _require_free_name(study_path)
    template: Callable[[TemplateValues], str] = partial(study_template, preset)
    if clip:
        from critfps_cli.init_clips import checked_template, clip_sets

        sets = clip_sets([*clip, *(more_clips or ())], study_path, exposure_ms, capture_hz)
        template = partial(checked_template, study_path, sets)
    with writing(study_path) as outputs:
        settings, task = _display_settings(monitor, detect, screen or 0)
        text = template(settings)
        _require_free_name(study_path)  # detecting and measuring take a while
        outputs.write_text(study_path, text)
    _warn_of_rates(study_path)
    show(f'Wrote {study_path}. {task}, then run: critfps check-display "{study_path}"')


def _require_free_name(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already. Choose another name, or move it away.")


def _display_settings(monitor: str | None, detect: bool, screen: int) -> "tuple[TemplateValues, str]":
    """What is known of the display, and what is left for the user to do."""
    from experiment.study.settings import Display

    settings = {} if monitor is None else _monitor_settings(monitor)
    if detect:
        settings |= _detected_settings(screen, settings)
    task = "Fill in its [display] section"
    if detect or monitor is not None:
        missing = {}
        for key, meaning in (_MEASUREMENTS | _PIXELS).items():
            if f"display.{key}" in settings:
                continue
            if detect and (centimetres := _ask_for_length(key, meaning)):
                settings[f"display.{key}"] = centimetres, meaning
            else:
                settings[f"display.{key}"] = getattr(Display(), key), f"MEASURE THIS: {meaning}"
                missing[key] = f"{meaning} ({key})"
        if not missing.keys() & _MEASUREMENTS.keys():
            settings["display.measured"] = True, "the width and the distance were measured"
        to_measure = f"Measure {' and '.join(missing.values())}. Enter that in the file"
        task = to_measure if missing else "Check its [display] section"
    return settings, task


def _warn_of_rates(study_path: Path) -> None:
    from experiment.checks.measurable import require_measurable
    from experiment.simulation.comparison_cautions import comparison_cautions
    from experiment.study.file import load_study

    if (study := load_study(study_path)).response.needs_reference or study.procedure.levels:
        try:
            require_measurable(study)
        except InputError as refusal:
            warn(str(refusal))
            return
        for caution in comparison_cautions(study):
            warn(caution)


def _monitor_settings(name: str) -> "TemplateValues":
    from experiment.calibration.monitor_center import read_monitor

    monitor = read_monitor(name)
    show(f"Using {monitor.origin}.")
    for key, value in monitor.values.items():
        show(f"  {key} = {value}")
    if monitor.missing_keys:
        cure = " critfps calibrate measures the luminance with any photometer." * bool(monitor.missing_luminance_keys)
        warn(f"The monitor lacks {', '.join(monitor.missing_keys)}.{cure}")
    return monitor.settings


def _detected_settings(screen: int, imported: "TemplateValues") -> "TemplateValues":
    from experiment.display.detection import detect, may_be_scaled
    from experiment.display.window import open_window
    from experiment.study.settings import Display, Study

    note("The screen will be black for a few seconds. Escape stops this.")
    with open_window(Study(display=Display(screen=screen))) as window:
        settings, problems = detect(window)
    print_table(["setting", "value", ""], [[key, str(value), why] for key, (value, why) in settings.items()])
    for problem in problems:
        warn(problem)
    stored_px = tuple(imported[name][0] for key in _PIXELS if (name := f"display.{key}") in imported)
    doubts = ["This desktop may be scaled, so the detected size may not be the panel's."] * may_be_scaled()
    if stored_px not in ((), window.size_px):
        doubts.append("PsychoPy's monitor has {} x {} pixels, so it may describe another screen.".format(*stored_px))
    if doubts:
        size_px, comment = _confirmed_size(window.size_px, " ".join(doubts))
        settings |= {f"display.{key}": (pixels, comment) for key, pixels in zip(_PIXELS, size_px, strict=True)}
    return settings | {"display.screen": (screen, "0 is the first screen")}


def _confirmed_size(detected_px: tuple[int, int], doubt: str) -> tuple[tuple[int, int], str]:
    """The panel's own size as far as it is known, and a comment for the file."""
    from experiment.study.settings import Display

    detected = "{} x {}".format(*detected_px)
    warn(doubt)
    while text := ask(
        f"Is {detected} the panel's own size in pixels, as its manual gives it? "
        "Enter y, or the true size, or press Enter to confirm it later: "
    ):
        try:
            numbers = detected_px if text.lower() in ("y", "yes") else map(int, re.split(r"[\sxX×*,]+", text))
            panel = Display.model_validate(dict(zip(_PIXELS, numbers, strict=True)))
        except ValueError:
            note("Enter y, or the panel's width and height in pixels, such as 2560 x 1440.")
            continue
        if panel.geometry.size_px == detected_px:
            return detected_px, "detected, and confirmed as the panel's own size"
        warn(f"The desktop has {detected} pixels. Set it to the panel's own size, with no scaling, before any session.")
        return panel.geometry.size_px, f"the panel's own size; the desktop had {detected}"
    warn(f"Confirm that {detected} is the panel's own size in pixels. If it is not, correct width_px and height_px.")
    return detected_px, "CONFIRM THIS: detected, but it must be the panel's own size"


def _ask_for_length(key: str, meaning: str) -> float | None:
    """No software can measure these, and every speed in degrees depends on them."""
    from experiment.study.settings import Display

    while text := ask(f"Measure {meaning}. Enter it in cm, or press Enter to do that later: "):
        try:
            centimetres = float(text.lower().removesuffix("cm").replace(",", "."))
            Display.model_validate({key: centimetres})
            return centimetres
        except ValueError:
            note(f"{text!r} is not a usable length in cm. Enter a number such as 53.1.")
    return None
