import warnings
from pathlib import Path
from typing import Annotated

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli import clip_options
from critfps_cli.console import note, print_table, progress, show, warn
from critfps_cli.options import Contrast, Coverage, Luminance, load_model_aloud, option, within


def link(
    context: typer.Context,
    video: Annotated[
        Path, typer.Argument(metavar="VIDEO", help="A video file, a folder of images, or - for standard input.")
    ],
    out: Annotated[Path, option("DIR", "The folder for report.html and link.csv.")],
    scenario: Annotated[
        Path | None,
        option(
            "FILE.toml",
            "A scenario file, or one of the examples: narrow, fading or teleoperation. "
            "Without it, the skipper's modes are compared.",
        ),
    ] = None,
    rate_kbit_s: Annotated[
        float | None,
        option(
            "R",
            "The link's rate. A rate that varies is scaled to this mean, and a trace so that the part which is used "
            "has it. The default is 1 Gbit/s.",
            within(1, 1e8),
        ),
    ] = None,
    propagation_ms: Annotated[
        float | None, option("D", "The link's delay in one direction. The default is 0.", within(0, 10_000))
    ] = None,
    display_hz: Annotated[
        float | None, option("F", "The display's refresh rate. The default is 144.", within(1, 10_000))
    ] = None,
    events: Annotated[
        int | None, option("N", "How many events are timed. The default is 60.", within(1, 100_000))
    ] = None,
    seed: Annotated[int | None, option("S", "Replaces the scenario's seed.", within(0, 1e18))] = None,
    runs: Annotated[
        int | None,
        option(
            "N",
            "How many independent runs are made, on all cores. Several give intervals. The default is 1.",
            within(1, 1000),
        ),
    ] = None,
    exposure_ms: clip_options.ExposureMs = None,
    pixels_per_degree: clip_options.PixelsPerDegree = None,
    screen_width_cm: clip_options.ScreenWidthCm = None,
    distance_cm: clip_options.DistanceCm = None,
    capture_hz: clip_options.CaptureHz = None,
    model: clip_options.ModelName = "thesis",
    offset_hz: clip_options.OffsetHz = 0,
    coverage: Coverage = None,
    luminance_cd_m2: Luminance = None,
    contrast: Contrast = None,
    assumed_speed_deg_s: clip_options.AssumedSpeedDegS = None,
    min_gap_ms: clip_options.MinGapMs = 0,
    max_gap_ms: clip_options.MaxGapMs = 420,
) -> None:
    """Send a video through a simulated link, and compare the delay, bit rate and quality of several senders."""
    from critfps.link.report.findings import findings
    from critfps.link.report.page import describe_link, report_html
    from critfps.link.report.table import link_csv, table_rows
    from critfps.link.scenario import load_scenario
    from critfps.link.simulation.comparison import compare
    from critfps.link.simulation.runs import draw_runs, read_link
    from critfps.video.signals import handle_stop_signals

    loaded = load_scenario(scenario)
    settings = loaded.scenario.with_overrides(
        seed=seed, runs=runs, events=events, propagation_ms=propagation_ms, display_hz=display_hz
    )
    report_path, csv_path, copy_path = out / "report.html", out / "link.csv", out / f"{scenario}.toml"
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out the name of a folder.")
    loaded_model = load_model_aloud(model, luminance_cd_m2, contrast)
    warnings_by_kind: dict[str, str] = {}

    def warn_once(message: Warning | str, *_args: object, **_kwargs: object) -> None:
        """Every mode has its own skipper, and each would warn of the same thing."""
        if (kind := getattr(message, "kind", None) or str(message)) not in warnings_by_kind:
            warnings_by_kind[kind] = str(message)
            warn(str(message))

    with handle_stop_signals(is_graceful=False), warnings.catch_warnings():
        warnings.showwarning = warn_once
        capacity = read_link(settings, loaded.folder)
        clip, viewing = clip_options.clip_and_viewing(video, loaded_model, context.params)
        simulation_runs = draw_runs(settings, capacity, clip.capture_hz, rate_kbit_s)
        with writing(report_path, csv_path) as outputs:
            if example := not copy_path.exists() and loaded.example:
                outputs.write_text(copy_path, example)
            comparison = compare(clip, viewing, simulation_runs, progress)
            outputs.write_text(csv_path, link_csv(comparison))
            outputs.write_text(report_path, report_html(comparison, [*warnings_by_kind.values()], rate_kbit_s))
    show(f"These results are simulated. {describe_link(comparison)}\n")
    print_table(["", *(result.name for result in comparison.results)], table_rows(comparison))
    show("", *findings(comparison))
    show(f"\nWrote {report_path} and {csv_path}.")
    if example:
        note(f"The example was copied to {copy_path}. You can edit it, and give that path to --scenario.")
