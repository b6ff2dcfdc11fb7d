"""Run every variant of a scenario on the same scene and the same link."""

import math
import tempfile
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from critfps.common.errors import InputError
from critfps.common.progress import Advance, Progress, silent
from critfps.link.chain import Chain, longest_wait_s, random_source
from critfps.link.measures import Measures
from critfps.link.network.channel import Capacity, Spell, two_states
from critfps.link.network.rate_trace import read_rate_trace
from critfps.link.pictures.footage import store_footage
from critfps.link.pictures.scene import Scene, event_times_s
from critfps.link.pictures.skipping import Skipping
from critfps.link.scenario import Scenario, Variant
from critfps.video.reading import Clip
from critfps.video.viewing import Viewing

_LONGEST_RUN_S = 50_000
_MOST_SPELLS = 2_000_000


@dataclass(frozen=True)
class Outcome:
    name: str
    variant: Variant
    measures: Measures


@dataclass(frozen=True, kw_only=True)
class Comparison:
    clip: Clip
    scenario: Scenario
    viewing: Viewing
    unknown_share: float
    scene: Scene
    capacity: Capacity
    outcomes: list[Outcome]


def capacity_of(scenario: Scenario, folder: Path, mean_kbit_s: float | None = None) -> Capacity:
    """With `mean_kbit_s`, every rate of the link is scaled so that its mean is that. `folder` holds its trace."""
    link, events = scenario.link, scenario.events
    if events.count * events.mean_gap_ms / 1000 > _LONGEST_RUN_S:
        raise InputError(f"The events would take more than {_LONGEST_RUN_S:,} s. Use fewer, or a shorter mean_gap_ms.")
    if link.trace is not None:
        spells = read_rate_trace(folder / link.trace)
    elif link.steps:
        spells = [Spell(step.duration_s, 1000 * step.rate_kbit_s) for step in link.steps]
    elif link.fading:
        spells = [
            Spell(link.fading.mean_good_s, 1000 * link.rate_kbit_s),
            Spell(link.fading.mean_bad_s, 1000 * link.fading.rate_kbit_s),
        ]
    else:
        spells = [Spell(1, 1000 * link.rate_kbit_s)]
    scale = 1 if mean_kbit_s is None else 1000 * mean_kbit_s / Capacity(spells).mean_bit_s
    spells = [Spell(spell.duration_s, scale * spell.bit_s, link.loss_share) for spell in spells]
    if not link.fading:
        return Capacity(spells)
    good, bad = spells
    if link.fading.loss_share is not None:
        bad = bad._replace(loss_share=link.fading.loss_share)
    duration_s = 1.5 * (events.count + 1) * events.mean_gap_ms / 1000 + longest_wait_s(scenario)
    duration_s = min(duration_s, _MOST_SPELLS / 2 * (good.duration_s + bad.duration_s))  # after that they repeat
    return Capacity(two_states(good, bad, duration_s=duration_s, rng=random_source(scenario, "fading")))


def run_variants(
    clip: Clip,
    viewing: Viewing,
    scenario: Scenario,
    capacity: Capacity,
    progress: Progress = silent,
) -> Comparison:
    times_s = event_times_s(scenario.events, random_source(scenario, "events"))
    variants = scenario.resolved_variants
    outcomes: dict[str, Outcome] = {}
    with tempfile.TemporaryFile() as pictures, tempfile.TemporaryFile() as verdicts:
        with progress("Reading the clip") as advance:
            footage = store_footage(clip, scenario, pictures, needed_s=times_s[-1] + 1, advance=advance)
        scene = Scene(footage, times_s, scenario.events)
        skipping = Skipping(scene, viewing, scenario, verdicts)
        with progress("Simulating") as advance:
            for index, (name, variant) in enumerate(variants.items()):
                slow_hz = math.nan
                if variant.mode == "slow" and variant.same_rate_as is not None:
                    slow_hz = outcomes[variant.same_rate_as].measures.sent_frames.per_second
                chain = Chain(scene, skipping, capacity, scenario, variant, slow_hz)
                measures = chain.run(partial(_advance_part, advance, index, len(variants)))
                outcomes[name] = Outcome(name, variant, measures)
    for name, outcome in outcomes.items():
        if missed := len(times_s) - len(outcome.measures.delays_s):
            warnings.warn(
                f"In the variant {name!r}, {missed} of {len(times_s)} events never reached the screen. Its delays "
                "leave them out, so they look better than they are.",
                stacklevel=1,
            )
    return Comparison(
        clip=clip,
        viewing=viewing,
        unknown_share=skipping.unknown_share,
        scenario=scenario,
        scene=scene,
        capacity=capacity,
        outcomes=list(outcomes.values()),
    )


def _advance_part(advance: Advance, index: int, parts: int, done: int, total: int) -> None:
    advance(index * total + done, parts * total)
