"""The whole of `skip`: decide on a clip's frames, write the outputs, and sum up."""

import contextlib
import io
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from critfps.common.errors import InputError
from critfps.common.files import replacing, require_replaceable
from critfps.common.progress import Progress
from critfps.model.plane import rate_is
from critfps.skipper.decisions import Mode
from critfps.video.clip import Clip
from critfps.video.containers import STANDARD_STREAM, readable
from critfps.video.encoding import EncoderSettings
from critfps.video.reporting import Rows, Tally, decision_log, summary_rows
from critfps.video.skipping import Listeners, SkipResult, add_baseline_bits, skip_clip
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
    def is_piped(self) -> bool:
        return self.out == STANDARD_STREAM

    @property
    def files(self) -> dict[str, Path]:
        named = (("--log", self.log), ("--plot", self.plot), ("--out", None if self.is_piped else self.out))
        return {option: path for option, path in named if path}

    def check_files(self) -> None:
        if self.is_piped and sys.stdout.seekable():  # the shell has opened a file for it
            with contextlib.suppress(io.UnsupportedOperation):  # a stream in memory has no file
                require_replaceable(sys.stdout.fileno())
        taken: dict[Path, str] = {}
        for option, path in self.files.items():
            require_replaceable(path, option=option)
            if (other := taken.setdefault(path.resolve(), option)) != option:
                raise InputError(f"{path} is also the file for {other}. Give {option} another name.")
            if option in _SUFFIXES and path.suffix.lower() not in _SUFFIXES[option]:
                raise InputError(f"{path}: {option} must end in one of {', '.join(_SUFFIXES[option])}.")


def skip_video(clip: Clip, viewing: ViewingConditions, job: SkipOptions, progress: Progress) -> tuple[Rows, SkipResult]:
    """Return the summary. No file takes its name until all are whole."""
    job.check_files()
    if job.plot:
        from critfps.video.plot import RatePlot  # Matplotlib is slow to load
    skipper, model = viewing.skipper(job.mode, clip.capture_hz, job.display_hz), viewing.model
    auto, tally = skipper.compare_with_auto(), Tally(model, exposure_ms=viewing.exposure_ms)
    rate_plot = RatePlot() if job.plot else None
    name = "standard input" if clip.path == STANDARD_STREAM else readable(clip.path.name)
    subject = f"{name} ({clip.title})" if clip.title else name
    method = f"{job.mode} skipping, model from {model.source} data"
    is_live = job.is_piped and clip.pipe is not None
    settings = EncoderSettings(codec=job.codec, qp=job.qp, is_live=is_live, comment=f"critfps: {method}")
    counts_bits = clip.pipe is None if job.measure_bits is None else job.measure_bits
    with contextlib.ExitStack() as stack:
        scratch = {option: stack.enter_context(replacing(path)) for option, path in job.files.items()}
        for path in scratch.values():
            path.touch()  # a folder that cannot be written fails before the long part
        listeners: Listeners = [tally.add, *([rate_plot.add] if rate_plot else [])]
        if job.log:
            listeners.append(stack.enter_context(decision_log(scratch["--log"], model_source=model.source)))
        out = scratch.get("--out", job.out)
        with progress("Skipping") as advance:
            listeners.append(lambda decision: advance(decision.frame + 1, clip.frame_count))
            outcome = skip_clip(clip, skipper, settings, out, listeners, counts_bits=counts_bits)
        if counts_bits and not clip.pipe and not outcome.is_unheard:
            with progress("Comparing") as advance:
                smooth_hz, has_skipped = tally.smooth_constant_hz, tally.kinds["skip"] > 0
                add_baseline_bits(
                    clip, settings, outcome, smooth_hz=smooth_hz, has_skipped=has_skipped, advance=advance
                )
        if rate_plot:
            rate_plot.save(scratch["--plot"], title=f"{subject}\n{method}")
    rows = [("Video", subject), ("Method", method), ("Model gives", rate_is(model))]
    rows += summary_rows(clip, tally, outcome, settings, auto_count=auto.auto_count if auto else None)
    return [*rows, *(("Wrote", str(path)) for path in job.files.values())], outcome
