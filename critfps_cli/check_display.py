import json
import statistics
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import note, print_table, progress, show, warn
from critfps_cli.options import StudyPath, beside, option, within
from critfps_cli.studies import load_with_clips

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from experiment.study.settings import Study

RecordAndPlot = tuple[dict[str, Any], "Figure"]

_UNFIT = 1
_FLASH_RATES = 5
_MAX_SWEEP_RATES = 60
_SWEEP_S = 1.0


def check_display(
    study_path: StudyPath,
    out: Annotated[Path | None, option("DIR", "Default: STUDY_display, beside the study file.")] = None,
    rate_hz: Annotated[
        list[float] | None, option("F", "A rate to test in place of the study's. Repeatable.", within(1, 1000))
    ] = None,
    seconds_per_rate: Annotated[float, option("T", "How long the sweep holds each rate.", within(0.1, 600))] = _SWEEP_S,
    flash: Annotated[
        bool, typer.Option("--flash", help="Flash black and white for a light sensor. Flicker can cause seizures.")
    ] = False,
    trace: Annotated[Path | None, option("FILE", "Read the sensor's CSV or WAV trace. Opens no window.")] = None,
    sample_hz: Annotated[
        float | None, option("F", "The sample rate of a trace that does not state it.", within(1, 1e9))
    ] = None,
    channel: Annotated[str | None, option("N|NAME", "The trace's sensor channel.")] = None,
    trials: Annotated[Path | None, option("FILE.csv", "Take the trace's targets from a session's trials.")] = None,
) -> None:
    """Find out whether this display is fit for a study. Exits with 1 if it is not."""
    from experiment.checks.cautions import measurement_cautions, pattern_cautions
    from experiment.checks.measurable import require_measurable
    from experiment.display.check_rates import sample_rates_hz
    from experiment.study.rates import require_showable
    from experiment.variables import variable_of

    if flash and trace:
        raise InputError("Record the sensor during --flash first, then read it with --trace in a second run.")
    if not trace and (sample_hz or channel or trials):
        raise InputError("--sample-hz, --channel and --trials describe a trace. Add --trace FILE.")
    if trials and rate_hz:
        raise InputError("--trials gives the trace's target rates. Leave out --rate-hz.")
    if trace and seconds_per_rate != _SWEEP_S:
        raise InputError("--seconds-per-rate is for the sweep, and --trace runs none. Leave it out.")
    study = load_with_clips(study_path, with_frames=not trace)
    require_measurable(study)
    for caution in (*measurement_cautions(study), *pattern_cautions(study)):
        warn(caution)
    rates_hz = rate_hz or sample_rates_hz(study, _FLASH_RATES if flash or trace else _MAX_SWEEP_RATES)
    name = f"{'light' if trace else 'display'}_check_{datetime.now(UTC):%Y-%m-%dT%H%M%SZ}"
    record_path, plot_path = ((out or beside(study_path, "display")) / f"{name}.{end}" for end in ("json", "png"))
    if not trace:
        for rate in rates_hz:
            require_showable(study, rate)
        show(variable_of(study).describe_levels(study))
    if flash:
        fit = _flash(study, rates_hz)
    else:
        with writing(record_path, plot_path) as outputs:
            if trace:
                targets_hz = _shown_rates_hz(trials) if trials else rates_hz
                record, figure = _check_light(study, trace, targets_hz, sample_hz, channel)
            else:
                record, figure = _check_timestamps(study, rates_hz, seconds_per_rate)
            outputs.write_text(record_path, json.dumps(record) + "\n")
            outputs.save_figure(plot_path, figure)
        show(f"Record and plot: {record_path}, {plot_path}")
        fit = record["fit"]
    if not fit:
        raise typer.Exit(_UNFIT)


def _check_timestamps(study: "Study", rates_hz: Sequence[float], seconds_per_rate: float) -> RecordAndPlot:
    from experiment.display.check_plot import plot_check
    from experiment.display.diagnosis import diagnose
    from experiment.display.probing import probe_display
    from experiment.display.window import open_window

    with open_window(study) as window, progress("Sweeping", animated=False) as advance:
        measured = probe_display(window, study, rates_hz, seconds_per_rate=seconds_per_rate, advance=advance)
    check = diagnose(measured, study)
    show(
        f"\nRenderer: {measured.renderer}\nFramebuffer: {measured.size_px[0]} x {measured.size_px[1]} px\n"
        f"Fastest rate of flips: {measured.cap_hz:.2f} Hz\nVertical sync: {'on' if measured.sync_on else 'off'}\n"
        f"Variable refresh: {'works' if measured.variable_refresh_works else 'not shown to work'}\n"
        f"Clock: {measured.clock}\nPictures: {measured.pictures or 'none in this study'}\n\n"
        "These are software timestamps. To measure the light itself, use --flash and --trace."
    )
    sweep = measured.sweep.items()
    _print_rates(
        [(rate, t.achieved_rate_hz, t.median_period_error_ms, t.max_period_error_ms, t.mistimed) for rate, t in sweep]
    )
    for caution in check.cautions:
        warn(caution)
    show("\nVerdict: fit for real data." if check.fit else f"\nVerdict: unfit for real data.\n{check.fault_lines()}")
    if check.fit and not study.display.is_geometry_confirmed:
        show("That is for its timing and its pixels. Its width_cm and distance_cm are unconfirmed: measure them.")
    return check.as_json() | {"display": study.display.model_dump()}, plot_check(check, study.timing)


def _flash(study: "Study", rates_hz: Sequence[float]) -> bool:
    from experiment.display.flash import FLASH_WARNING, flash
    from experiment.display.presenter import WindowPresenter
    from experiment.display.probing import probe_display
    from experiment.display.window import open_window
    from experiment.study.wording import fill

    with open_window(study) as window:
        traits = probe_display(window, study, [], seconds_per_rate=0).traits
        warning = fill(FLASH_WARNING, study.keys)
        choice = WindowPresenter(window, study, traits).show_text(warning, ("proceed", "pause"))
        finished = choice == "proceed" and flash(window, study, rates_hz, refresh_verified=traits.refresh_verified)
    if finished:
        show(f"Flashed at {', '.join(f'{rate:.4g}' for rate in rates_hz)} Hz. Now run again with --trace FILE.")
    else:
        note("Stopped before the end.")
    return finished


def _shown_rates_hz(path: Path) -> list[float]:
    from analysis.reading.inputs import read_inputs
    from analysis.reading.options import ReadOptions
    from experiment.variables.frame_rate import FRAME_RATE

    trials = read_inputs([path], ReadOptions()).trials
    if trials.empty or len(trials.drop_duplicates(["participant", "session"])) > 1:
        raise InputError(f"{path} is not one session's trials. Give --trials a file from a dataset's data folder.")
    if (trials.variable != FRAME_RATE.name).any():
        raise InputError(
            f"{path} holds uneven frames, and --trace can judge only even ones. Check the light with --flash, or "
            "compare your trace with due_us in the session's record."
        )
    showings_hz = []
    for row in trials.sort_values(["trial", "line"]).to_dict("records"):
        pair_hz = [row["frame_rate_hz"], row["reference_hz"]][: 1 + bool(row["reference_is"])]
        showings_hz += pair_hz[:: -1 if row["reference_is"] == "first" else 1]
    return showings_hz


def _check_light(
    study: "Study", path: Path, targets_hz: Sequence[float], sample_hz: float | None, channel: str | None
) -> RecordAndPlot:
    from analysis.sensors.frame_periods import measure_bursts, plot_bursts
    from analysis.sensors.trace import read_trace
    from experiment.display.diagnosis import DISPLAY_CHECK_FORMAT_VERSION

    trace = read_trace(path, sample_hz=sample_hz, channel=channel)
    bursts = measure_bursts(trace, targets_hz, study.timing, path)
    rows = []
    for burst in bursts:
        errors_ms = list(map(abs, burst.period_errors_ms))
        rows.append((burst.target_hz, burst.rate_hz, statistics.median(errors_ms), max(errors_ms), burst.mistimed))
    column = f" ({trace.name})" if trace.name else ""
    show(f"From the trace {path.name}{column}, {trace.sampling}:")
    _print_rates(rows)
    if (bias_ms := max(abs(burst.edge_bias_ms) for burst in bursts)) > study.timing.tolerance_ms:
        warn(f"Brightening and darkening are timed up to {bias_ms:.2f} ms apart. critfps takes that for slow pixels.")
    fit = not any(burst.mistimed for burst in bursts)
    advice = "Check variable refresh and sync in the driver and the monitor's menu, and turn the compositor off."
    show("\nVerdict: the light keeps to its targets." if fit else f"\nVerdict: the light is mistimed. {advice}")
    record = {
        "format_version": DISPLAY_CHECK_FORMAT_VERSION,
        "timestamps": "sensor",
        "fit": fit,
        "trace": path.name,
        "sample_hz": trace.sample_hz,
        "bursts": [asdict(burst) for burst in bursts],
    }
    return record, plot_bursts(trace, bursts, study.timing)


def _print_rates(rows: Sequence[tuple[float, float, float, float, bool]]) -> None:
    print_table(
        ["target (Hz)", "achieved (Hz)", "median period error (ms)", "largest (ms)", ""],
        [[f"{row[0]:.4g}", *(f"{value:.3f}" for value in row[1:4]), "mistimed" if row[4] else ""] for row in rows],
    )
