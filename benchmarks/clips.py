"""What playing a clip costs, and whether the recommended offsets satisfy the viewers that they should.

Run from the project's root: python -m benchmarks.clips [--memory]

It runs on a virtual screen, whose software renderer is no graphics card. --memory also prepares and plays ten clips
of 10 s at 1080p and 120 Hz. That needs 38 GB in the temporary folder, and Linux.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
from scipy import special

import critfps
from analysis.clips.offsets import SHARES, threshold_advice, with_offsets_to_use
from analysis.clips.shown import ShownClip
from analysis.planning.observer_pool import measure
from benchmarks.pictures import medians_ms
from critfps.model.plane import plane_hz
from critfps_cli.console import print_table
from experiment.display.presenter import WindowPresenter
from experiment.display.timing import FlipTraits
from experiment.display.window import open_window
from experiment.procedures.schedule import build_trial, plan_frames
from experiment.simulation.awkward import Quirks
from experiment.simulation.observers import Observer
from experiment.study.settings import Study
from experiment.trials import Proposal
from tests.experiment.clips.made import ffmpeg, loaded, pan, write_clip, write_study
from tests.virtual_screen import virtual_screen

FULL_HD = {"width_px": 1920, "height_px": 1080, "width_cm": 60, "max_hz": 144}
MEAN_HZ, SD_HZ, SPREAD_HZ = 5, 7, 3
PEOPLE, STUDIES, POOL = 12, 400, 600
CLIPS = {
    "speeding up, 960 Hz": (960, (5, 60)),
    "speeding up, 240 Hz": (240, (5, 60)),
    "steady, 120 Hz": (120, (20, 20)),
}


def full_hd_study(folder: Path, count: int, seconds: float, pixel_format: str = "yuv420p") -> Study:
    for number in range(count):
        source = "-f", "lavfi", "-i", f"testsrc2=1920x1080:120:{seconds},hue=h={36 * number}"
        ffmpeg(*source, "-preset", "ultrafast", "-pix_fmt", pixel_format, folder / f"{number}.mp4")
    sets = {f"clip {number}": f"{number}.mp4" for number in range(count)}
    return loaded(write_study(folder, sets, FULL_HD, procedure={"duration_s": seconds}), with_frames=True)


def frame_costs(study: Study) -> list[str]:
    """The processor's time in all threads, until the frame is the RGBA that the driver takes. The copy is of that."""
    prepared, pictures = study.prepared("clip 0"), np.ones((24, 1080, 1920, 4), np.uint8)
    copies_ms, frames_ms = [], []
    for _ in range(9):
        copies_ms += medians_ms([(lambda frame: pictures[frame % len(pictures)].copy(), 8)], lambda: None)
        start_s = time.process_time()
        with prepared.reading(range(240)) as frames:
            count = sum(1 for _ in frames)
        frames_ms.append(1000 * (time.process_time() - start_s) / count)
    copy_ms, frame_ms = np.median(copies_ms), np.median(frames_ms)
    return [prepared.layout.pixel_format, f"{copy_ms:.2f}", f"{frame_ms:.2f}", f"{frame_ms / copy_ms:.1f}"]


def play_each(study: Study) -> float:
    """At the full rate, with nothing of the clip in the system's memory. Returns the longest wait for a first frame."""
    waits_s = []
    with open_window(study) as window:
        presenter = WindowPresenter(window, study, FlipTraits())
        presenter.begin_condition("")
        window.show_text("")
        window.key_presses()  # the new window's changes of focus would count as a pause
        presenter._wait_for = lambda _actions: "jerky"
        for used in study.used_sets:
            if sys.platform == "linux":
                with study.prepared(used.label).path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            proposal, start_s = Proposal(block=1, stimulus_set=used, level=120), time.time()
            answer = presenter.show_trial(build_trial(study, proposal, plan_frames(study, proposal, "", 1)))
            waits_s.append(pd.Timestamp(answer.onset_utc).timestamp() - start_s)
    return max(waits_s)


def ten_clips(folder: Path) -> str:
    start_s, study = time.perf_counter(), full_hd_study(folder, 10, 10)
    minutes, wait_s = (time.perf_counter() - start_s) / 60, play_each(study)
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    cache_gb = sum(path.stat().st_size for path in (folder / "critfps_cache").iterdir()) / 1e9
    return (
        f"Ten clips: made and prepared in {minutes:.1f} min, with a cache of {cache_gb:.1f} GB. The process's memory "
        f"peaked at {peak_kb / 1e6:.2f} GB, and the slowest trial started after {wait_s:.2f} s."
    )


def one_clip(folder: Path) -> str:
    return f"A prepared trial started after {play_each(full_hd_study(folder, 1, 2)):.2f} s, with its gap of 0.5 s."


@dataclass(frozen=True)
class Viewer(Observer):
    """They see `seen_hz` of each offset."""

    seen_hz: dict | None = None

    def p_detected(self, trial, variable, guess_rate):
        margin_hz = self.threshold() - self.seen_hz[trial.level]
        p_attentive = special.ndtr(np.sign(margin_hz) * abs(margin_hz / self.spread()) ** self.habits.exponent)
        return p_attentive + self.habits.miss_rate * (0.5 - p_attentive)


def margins_hz(study: Study, speeds_deg_s: tuple[float, float]) -> dict[float, float]:
    """By offset: how far the frames' own rate lies above the critical one, in the worst tenth of the clip."""
    clip, found = study.clip, {}
    critical_hz = plane_hz(critfps.load_model("thesis"), np.linspace(*speeds_deg_s, clip.content.frame_count), 2)
    for version in (*clip.examples, *clip.versions):
        gaps = np.diff(version.frames)
        margins = np.repeat(clip.capture_hz / gaps, gaps) - critical_hz[: gaps.sum()]
        found |= dict.fromkeys(version.levels, float(np.quantile(margins, 0.1)))
    return found


def advice_rows(
    name: str, study: Study, seen_hz: dict[float, float], whom: str, studies: int, pool: int
) -> Iterator[list[str]]:
    random, truths_hz = Random(0), MEAN_HZ + SD_HZ * special.ndtri((np.arange(pool) + 0.5) / pool)
    viewers = {}
    for number, truth_hz in enumerate(truths_hz.tolist()):
        quirks = Quirks.draw(random)
        own = (lambda *_, hz=truth_hz: hz), (lambda *_, hz=SPREAD_HZ * quirks.spread_factor: hz)
        viewers[number] = Viewer(str(number), *own, habits=quirks.habits, seen_hz=seen_hz)
    found = pd.DataFrame(
        {
            "threshold": each.estimated[0],
            "low": np.nan,
            "high": np.nan,
            "clip": "a",
            "participant": "",
            "condition": "",
            "group": "",
        }
        | {
            name: each.bounds[0] if each.sides[0] == side else np.nan
            for name, side in (("at_least", 1), ("at_most", -1))
        }
        for each in measure(study, viewers)
    )
    samples = (found.sample(PEOPLE, random_state=seed) for seed in range(studies))
    advices = [
        each
        for own in samples
        for each in with_offsets_to_use(threshold_advice(own), pd.DataFrame(), {"a": ShownClip("a", study)})
    ]
    rms_hz = ((found.threshold - truths_hz) ** 2).mean() ** 0.5
    for share in SHARES:
        own = [each for each in advices if each.share == share]
        exact = np.mean([np.mean(truths_hz <= each.estimate.offset_hz) for each in own])
        used = [np.mean(truths_hz <= seen_hz[each.use_offset_hz]) for each in own if each.use_offset_hz in seen_hz]
        by_offset = [f"{rms_hz:.1f}", f"{exact:.1%}"] if whom == "offset" else ["-", "-"]
        yield [name, whom, f"{share:.0%}", *by_offset, f"{np.mean(used):.1%}", f"{1 - len(used) / studies:.0%}"]


def advice_table(folder: Path, clips: dict = CLIPS, studies: int = STUDIES, pool: int = POOL) -> Iterator[list[str]]:
    for name, (capture_hz, speeds_deg_s) in clips.items():
        write_clip(folder / "a.mp4", pan(capture_hz, 1.5, speeds_deg_s), capture_hz)
        study = loaded(write_study(folder, {"a": "a.mp4"}, {"max_hz": 1000}, procedure={"variable": "offset_hz"}))
        by_frames = margins_hz(study, speeds_deg_s)
        yield from advice_rows(name, study, {level: level for level in by_frames}, "offset", studies, pool)
        yield from advice_rows(name, study, by_frames, "frames", studies, pool)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, virtual_screen(1920, 1080) as screen:
        folder = Path(name)
        costs = [frame_costs(full_hd_study(folder, 1, 2, each)) for each in ("yuv420p", "yuv444p")]
        print_table(["stored as", "one copy (ms)", "a frame (ms)", "ratio"], costs)
        os.environ.update(screen)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:  # its memory is its own
            print(process.submit(ten_clips if "--memory" in sys.argv else one_clip, folder).result())
        header = ["clip", "viewers judge the", "share", "error (Hz)", "by the estimate", "by the offset to use", "none"]
        print_table(header, list(advice_table(folder)))


if __name__ == "__main__":
    main()
