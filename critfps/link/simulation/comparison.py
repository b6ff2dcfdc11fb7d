"""Run every variant of a scenario on the same scenes and the same links."""

import math
import stat
import tempfile
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from critfps.common.progress import Advance, Progress, no_progress
from critfps.common.scratch import Scratch
from critfps.link.pictures.footage import Footage, store_footage
from critfps.link.pictures.scene import EventScene
from critfps.link.pictures.skipping import MotionProfile, SkipDecisions
from critfps.link.scenario import Scenario, Variant
from critfps.link.simulation.chain import VideoChain
from critfps.link.simulation.metrics import RunMetrics
from critfps.link.simulation.process_pool import map_in_processes
from critfps.link.simulation.runs import SimulationRun, probe_shortfall_s
from critfps.model.plane import ModelWarning
from critfps.video.clip import Clip
from critfps.video.viewing import ViewingConditions

_AFTER_END_S = 1  # the frames of this time carry the last events, unless the link is in trouble


@dataclass(frozen=True)
class VariantResult:
    """`runs` has the variant's metrics in each run."""

    name: str
    variant: Variant
    runs: list[RunMetrics]

    @property
    def missed_count(self) -> int:
        return sum(each.missed_count for each in self.runs)


@dataclass(frozen=True, kw_only=True)
class VariantComparison:
    """All that the report needs. `unknown_share` is `MotionProfile`'s."""

    clip: Clip
    viewing: ViewingConditions
    footage: Footage
    unknown_share: float
    runs: list[SimulationRun]
    probe_shortfall_s: float
    results: list[VariantResult]

    @property
    def scenario(self) -> Scenario:
        return self.runs[0].scenario


def compare(
    clip: Clip, viewing: ViewingConditions, runs: list[SimulationRun], progress: Progress = no_progress
) -> VariantComparison:
    """Decode the clip and measure its motion once, and then simulate the runs in parallel."""
    scenario, needed_s = runs[0].scenario, max(run.duration_s() for run in runs) + _AFTER_END_S
    with Scratch(Path(tempfile.gettempdir())) as scratch:
        scratch.new.chmod(stat.S_IRWXU)  # other users share the temporary folder
        with progress("Reading the clip") as advance:
            footage = store_footage(clip, scenario, scratch.new / "footage", needed_s=needed_s, advance=advance)
        with progress("Measuring its motion") as advance:
            motion = MotionProfile(footage, viewing, scenario.display, needed_s, advance)
        with progress("Simulating" if len(runs) == 1 else f"Simulating {len(runs)} runs") as advance:
            metrics_by_run = map_in_processes(partial(_run_variants, footage, motion), runs, advance)
    results = [
        VariantResult(name, variant, [metrics[name] for metrics in metrics_by_run])
        for name, variant in scenario.resolved_variants.items()
    ]
    shortfall_s = probe_shortfall_s(runs)
    _warn_of_unreliable_delays(results, runs, needed_s, shortfall_s)
    return VariantComparison(
        clip=clip,
        viewing=viewing,
        footage=footage,
        unknown_share=motion.unknown_share,
        runs=runs,
        probe_shortfall_s=shortfall_s,
        results=results,
    )


def _warn_of_unreliable_delays(
    results: list[VariantResult], runs: list[SimulationRun], needed_s: float, shortfall_s: float
) -> None:
    scenario = runs[0].scenario
    for result in results:
        if result.missed_count:
            warnings.warn(
                f"In the variant {result.name!r}, {result.missed_count} of {len(runs) * scenario.events.count} "
                "events never reached the screen. Its delays leave them out, so they look better than they are.",
                stacklevel=1,
            )
    if len(runs) > 1 and scenario.link.steps and needed_s < runs[0].link.period_s:
        warnings.warn(
            "Every run begins with the first step and ends before the last one does, so the intervals hold only for "
            "that part. To cover all the steps, use more events.",
            stacklevel=1,
        )
    if math.isinf(shortfall_s):
        warnings.warn(
            "The runs met too few of the link's rare bad times, so their delays are too short and have no interval. "
            "Use more runs or more events.",
            stacklevel=1,
        )


def _run_variants(
    footage: Footage, motion: MotionProfile, run: SimulationRun, advance: Advance
) -> dict[str, RunMetrics]:
    """Return each variant's metrics in one run. They go in order, because a slow camera copies an earlier rate."""
    scene, capacity = EventScene(footage, run.event_times_s(), run.scenario.events), run.capacity()
    variants = run.scenario.resolved_variants
    results: dict[str, RunMetrics] = {}
    # The model's warnings were given when the speeds were measured.
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        decisions = SkipDecisions(scene, motion, variants.values())
        for index, (name, variant) in enumerate(variants.items()):
            slow_hz = math.nan
            if variant.mode == "slow" and variant.same_rate_as is not None:
                slow_hz = results[variant.same_rate_as].sent_frames.per_second
            chain = VideoChain(run, scene, decisions, capacity, variant, slow_hz)
            results[name] = chain.run(partial(_advance_part, advance, index, len(variants)))
    return results


def _advance_part(advance: Advance, index: int, parts: int, done: int, total: int) -> None:
    advance(index * total + done, parts * total)
