from pathlib import Path
from typing import TYPE_CHECKING

import typer

from critfps.common.outputs import writing
from critfps_cli.console import note, print_table, show, warn
from critfps_cli.options import StudyPath, beside

if TYPE_CHECKING:
    from experiment.calibration.readings import ReadingsFile

_INTERRUPTED = 130


def calibrate(study_path: StudyPath) -> None:
    """Measure the display's grey levels with a hand-held photometer.

    The screen shows 17 grey squares, one after the other. For each, type the photometer's reading in cd/m² and press
    Return. The Up arrow goes back one level. At the end, check the curve and press Return. The readings then become
    luminance_table in the study file.

    Escape stops and keeps the readings, and the same command resumes. The readings and their plot are saved in
    STUDY_calibration, beside the study file.
    """
    from experiment.calibration.dialog import OLD_SESSIONS_WARNING
    from experiment.calibration.drawing import plot_readings
    from experiment.calibration.readings import LEVELS, describe_ties, open_readings_file, to_luminance_table
    from experiment.calibration.study_file import display_to_calibrate, write_luminance_table

    unfinished = beside(study_path, "calibration") / "unfinished.json"
    with writing(study_path.resolve(), option="calibrate") as outputs:  # only to check both, before the first reading
        screen = display_to_calibrate(study_path).screen
        outputs.check(unfinished)
    saved = open_readings_file(unfinished, screen)
    readings = saved.readings_cd_m2
    if readings:
        note(f"To start again from the first level, stop and move {unfinished} away.")
    warn(f"{OLD_SESSIONS_WARNING} Finish them first.")
    stopped = "Stopped. The study file is unchanged, and every reading is kept. Run the same command to resume."
    try:
        accepted = _take_readings(saved, unfinished)
    except KeyboardInterrupt:
        note(stopped)
        raise typer.Exit(_INTERRUPTED) from None
    stem = unfinished.with_name(f"readings_{saved.begun:%Y-%m-%dT%H%M%S}")
    with writing() as outputs:
        if len(readings) == len(LEVELS):
            outputs.save_figure(stem.with_suffix(".png"), plot_readings(readings))
        if not accepted:
            note(stopped)
            return
        table = to_luminance_table(readings)
        comment = f"[code, cd/m²], measured with critfps calibrate on {saved.begun:%Y-%m-%d}:"
        write_luminance_table(outputs, study_path, table, comment)
        outputs.write_bytes(stem.with_suffix(".json"), unfinished.read_bytes())
        outputs.remove(unfinished)
    for remark in describe_ties(readings):
        warn(remark)
    note(f"Black is {table[0][1]:g} cd/m², and white is {table[-1][1]:g} cd/m².")
    print_table(["level", "luminance (cd/m²)"], [[str(level), f"{value:g}"] for level, value in table])
    show(f"Wrote luminance_table into {study_path}.\nReadings and plot: {stem}.json, {stem}.png")


def _take_readings(saved: "ReadingsFile", path: Path) -> bool:
    """Run the dialog in a window. Return whether the person accepted the readings."""
    from experiment.calibration.dialog import DialogResult, PhotometerDialog, run_dialog
    from experiment.display.window import open_window
    from experiment.study.settings import Display, Study

    readings = saved.readings_cd_m2

    def save_reading(level: int) -> None:
        saved.save(path)
        note(f"  Reading: {readings[level]:g} cd/m²")

    resumed = f"Resuming the calibration that began on {saved.begun:%Y-%m-%d at %H:%M}." if readings else ""
    dialog = PhotometerDialog(readings, save_reading, resumed)
    # Not the study itself, whose keys and sensor patch are for trials.
    with open_window(Study(display=Display(screen=saved.screen)), typing=True) as window:
        run_dialog(window, dialog, note)
    return dialog.result is DialogResult.ACCEPTED
