"""The `skip` command's steps: check the output paths, skip the clip, measure the baselines, and summarise."""

import contextlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from critfps.common.errors import InputError
from critfps.common.files import require_replaceable
from critfps.common.outputs import writing
from critfps.common.progress import Progress
from critfps.common.streams import is_file
from critfps.model.plane import rate_is
from critfps.skipper.decisions import Mode
from critfps.video.clip import Clip
from critfps.video.containers import STANDARD_STREAM, replace_surrogates
from critfps.video.encoding import EncoderSettings
from critfps.video.reporting import DecisionStatistics, SummaryRows, decision_log, summary_rows
from critfps.video.skipping import DecisionListeners, SkipResult, add_baseline_bits, skip_clip
from critfps.video.viewing import ViewingConditions

_SUFFIXES = {"--plot": (".png", ".svg", ".pdf"), "--out": (".mp4", ".mov", ".mkv")}


@dataclass(frozen=True, kw_only=True)
class SkipOptions:
    """The options of `skip` that do not describe the clip or the viewer."""

    mode: Mode
    display_hz: float | None = None
    log: Path | None = None
    plot: Path | None = None
    out: Path | None = None
    codec: Literal["h264", "hevc"] = "h264"
    qp: int = 23
    measure_bits: bool | None = None

    @property
    def writes_to_stdout(self) -> bool:
        """Whether the video goes to standard output."""
        return self.out == STANDARD_STREAM

    @property
    def files(self) -> dict[str, Path]:
        named = (("--log", self.log), ("--plot", self.plot), ("--out", None if self.writes_to_stdout else self.out))
        return {option: path for option, path in named if path}

    def check_files(self) -> None:
        """Refuse an output that has the wrong suffix, or would overwrite an input or another output."""
        if self.writes_to_stdout and is_file(sys.stdout):
            require_replaceable(sys.stdout.fileno())
        option_by_path: dict[Path, str] = {}
        for option, path in self.files.items():
            require_replaceable(path, option=option)
            if (other := option_by_path.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path} is also the file for {other}. Give {option} another name.")
            if option in _SUFFIXES and path.suffix.lower() not in _SUFFIXES[option]:
                raise InputError(f"{path}: {option} must end in one of {', '.join(_SUFFIXES[option])}.")


def skip_video(
    clip: Clip, viewing: ViewingConditions, options: SkipOptions, progress: Progress
) -> tuple[SummaryRows, SkipResult]:
    """Return the summary's rows and the result. No file gets its final name until all are complete."""
    options.check_files()
    if options.plot:
        from critfps.video.plot import RatePlot  # Matplotlib is slow to load
    skipper, model = viewing.skipper(options.mode, clip.capture_hz, options.display_hz), viewing.model
    auto, statistics = skipper.compare_with_auto(), DecisionStatistics(model, exposure_ms=viewing.exposure_ms)
    rate_plot = RatePlot() if options.plot else None
    subject = _describe_clip(clip)
    method = f"{options.mode} skipping, model from {model.source} data"
    is_live = options.writes_to_stdout and clip.pipe is not None
    settings = EncoderSettings(codec=options.codec, qp=options.qp, is_live=is_live, comment=f"critfps: {method}")
    measures_bits = clip.pipe is None if options.measure_bits is None else options.measure_bits
    with contextlib.ExitStack() as stack:
        outputs = stack.enter_context(writing(*options.files.values()))
        listeners: DecisionListeners = [statistics.add, *([rate_plot.add] if rate_plot else [])]
        if options.log:
            listeners.append(stack.enter_context(decision_log(outputs.aside(options.log), model_source=model.source)))
        out = outputs.aside(options.out) if options.out and not options.writes_to_stdout else options.out
        with progress("Skipping") as advance:
            listeners.append(lambda decision: advance(decision.frame + 1, clip.frame_count))
            result = skip_clip(clip, skipper, settings, out, listeners, measures_bits=measures_bits)
        if measures_bits and not clip.pipe and not result.is_output_closed:
            with progress("Comparing") as advance:
                smooth_hz, has_skipped = statistics.smooth_constant_hz, statistics.kind_counts["skip"] > 0
                add_baseline_bits(clip, settings, result, smooth_hz=smooth_hz, has_skipped=has_skipped, advance=advance)
        if rate_plot and options.plot:
            outputs.save_figure(options.plot, rate_plot.figure(title=f"{subject}\n{method}"))
    rows = [("Video", subject), ("Method", method), ("Model gives", rate_is(model))]
    rows += summary_rows(clip, statistics, result, settings, auto_count=auto.auto_count if auto else None)
    return [*rows, *(("Wrote", str(path)) for path in options.files.values())], result


def _describe_clip(clip: Clip) -> str:
    name = "standard input" if clip.path == STANDARD_STREAM else replace_surrogates(clip.path.name)
    return f"{name} ({clip.title})" if clip.title else name
