"""Draw the random parts of each run: its event times, its fades, and its start in a trace."""

import math
import random
from array import array
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

from critfps.common.errors import InputError
from critfps.link.network.channel import LinkCapacity, RateSegment, gilbert_elliott_segments
from critfps.link.network.rate_trace import read_rate_trace
from critfps.link.pictures.scene import event_times_s, scene_duration_s
from critfps.link.scenario import FadingConfig, LinkConfig, Scenario
from critfps.link.simulation.intervals import johnson_interval

_MAX_RUN_S = 50_000
_MAX_FADING_SEGMENTS = 2_000_000  # bounds the memory
_MIN_DRAIN_S = 10
_CANDIDATES = 40  # the worst of so many is a rare link, and they are ranked in a few milliseconds
_MAX_RANKED_FADES = 200  # runs with more fades than this are alike without ranking
_NEGLIGIBLE_SHORTFALL_SHARE = 0.01  # a link that is this close to the expected one changes no result
_PROBE_COUNT = 100
_PROBE_S = 0.05  # a probe has the bits that the link carries in this time at its mean rate


@dataclass(frozen=True, kw_only=True)
class SimulationRun:
    """`link` is the scenario's. A run uses it from `start_s` on, with every rate multiplied by `scale`."""

    scenario: Scenario
    index: int
    link: LinkCapacity
    capture_hz: float
    start_s: float = 0
    scale: float = 1
    used_bit_s: float | None = None
    """The mean rate in the parts of a trace that the runs use, with `scale`. It sets the size of the queues."""
    fading_series: int = 0
    """Which of the run's possible series of fades it has."""
    expected_probe_delay_s: float | None = None
    """The mean `probe_delay_s` of the candidates from which the run was chosen."""

    def random(self, purpose: str) -> random.Random:
        """An independent stream for each seed, run and purpose, so that all variants get common random numbers."""
        return random.Random(f"{self.scenario.seed} {purpose}" + (f" {self.index}" if self.index else ""))

    def event_times_s(self) -> "array[float]":
        return event_times_s(self.scenario.events, self.random("events"))

    def duration_s(self) -> float:
        return scene_duration_s(self.event_times_s(), self.scenario.events, self.capture_hz)

    def capacity(self) -> LinkCapacity:
        """The link as this run meets it."""
        link, events = self.scenario.link, self.scenario.events
        if not link.fading:
            return self.link.shifted(self.start_s, self.scale)
        good, bad = states = _good_and_bad_states(link, link.fading)
        cycle_s = good.duration_s + bad.duration_s
        suffix = f" series {self.fading_series}" if self.fading_series else ""
        # Short runs would see too few fades if all of them began in the good state.
        if self.random(f"first state{suffix}").random() < bad.duration_s / cycle_s:
            states = bad, good
        duration_s = 1.5 * (events.count + 1) * events.mean_gap_ms / 1000 + drain_timeout_s(self.scenario)
        duration_s = min(duration_s, _MAX_FADING_SEGMENTS / 2 * cycle_s)  # after that they repeat
        segments = gilbert_elliott_segments(*states, duration_s=duration_s, rng=self.random(f"fading{suffix}"))
        return LinkCapacity(segments).shifted(0, self.scale)

    def probe_delay_s(self, duration_s: float) -> float:
        """The measure by which links are ranked: the mean time to send a large frame, from evenly spaced starts."""
        capacity, bits = self.capacity(), _PROBE_S * self.scale * self.link.mean_bit_s
        times_s = (duration_s * (probe + 0.5) / _PROBE_COUNT for probe in range(_PROBE_COUNT))
        return fmean(capacity.time_of(capacity.bits_until(time_s) + bits) - time_s for time_s in times_s)


def drain_timeout_s(scenario: Scenario) -> float:
    """How long a run goes on after the scene's end, for an event that has not been seen."""
    link, delays, variants = scenario.link, scenario.delays, scenario.resolved_variants.values()
    sender_s = max(delays.before_sender_s(variant.mode) + variant.buffer_ms / 1000 for variant in variants)
    return _MIN_DRAIN_S + sender_s + delays.longest_coding_s + (2 * link.queue_ms + 3 * link.propagation_ms) / 1000


def read_link(scenario: Scenario, folder: Path) -> LinkCapacity:
    """The scenario's link, with fades of the mean length. `folder` holds its trace."""
    link, events = scenario.link, scenario.events
    if events.count * events.mean_gap_ms / 1000 > _MAX_RUN_S:
        raise InputError(f"The events would take more than {_MAX_RUN_S:,} s. Use fewer, or a shorter mean_gap_ms.")
    if link.trace is not None:
        path = folder / link.trace
        trace = read_rate_trace(path, is_pensieve=link.trace_format == "pensieve", loss_share=link.loss_share)
        if (link.trace_start_s or 0) >= trace.period_s:
            raise InputError(
                f"{path} is {trace.period_s:g} s long, but trace_start_s is {link.trace_start_s:g}. "
                "Give a time that is counted from the trace's start."
            )
        return trace
    if link.steps:
        return LinkCapacity(
            RateSegment(step.duration_s, 1000 * step.rate_kbit_s, link.loss_share) for step in link.steps
        )
    if link.fading:
        return LinkCapacity(_good_and_bad_states(link, link.fading))
    return LinkCapacity([RateSegment(1, 1000 * link.rate_kbit_s, link.loss_share)])


def draw_runs(
    scenario: Scenario, link: LinkCapacity, capture_hz: float, mean_kbit_s: float | None = None
) -> list[SimulationRun]:
    """With `mean_kbit_s`, one factor scales every rate to that mean. Of a trace, only the parts that are used count."""
    first = SimulationRun(
        scenario=scenario, index=0, link=link, capture_hz=capture_hz, start_s=scenario.link.trace_start_s or 0
    )
    runs = [first]
    if scenario.runs > 1:
        runs = [_draw_ranked_link(replace(first, index=index)) for index in range(scenario.runs)]
    used_bit_s = None if scenario.link.trace is None else mean_bit_s(runs)
    if mean_kbit_s and used_bit_s == 0:
        raise InputError(
            f"{scenario.link.trace} carries nothing in the part that is used, so it cannot be scaled to "
            "--rate-kbit-s. Choose another part with trace_start_s under [link], or use more events."
        )
    scale = 1000 * mean_kbit_s / (used_bit_s or link.mean_bit_s) if mean_kbit_s else 1
    return [replace(run, scale=scale, used_bit_s=used_bit_s and scale * used_bit_s) for run in runs]


def mean_bit_s(runs: list[SimulationRun]) -> float:
    """The link's mean rate in the time that the runs use."""
    durations_s = [run.duration_s() for run in runs]
    bits = sum(run.capacity().bits_until(each_s) for run, each_s in zip(runs, durations_s, strict=True))
    return bits / sum(durations_s)


def probe_shortfall_s(runs: list[SimulationRun]) -> float:
    """By how much the runs' mean probe delay is below its expected value, because they were lucky with the link.

    It is infinite if they met so few fades or outages that their confidence interval misses that value.
    """
    expectations_s = [run.expected_probe_delay_s for run in runs if run.expected_probe_delay_s is not None]
    if len(expectations_s) < len(runs):
        return 0
    observed_s, expected_s = [run.probe_delay_s(run.duration_s()) for run in runs], fmean(expectations_s)
    is_typical = johnson_interval(observed_s)[1] >= expected_s * (1 - _NEGLIGIBLE_SHORTFALL_SHARE)
    return max(0.0, expected_s - fmean(observed_s)) if is_typical else math.inf


def _draw_ranked_link(run: SimulationRun) -> SimulationRun:
    """Ranked set sampling (McIntyre, 1952): the first run gets one of the best links, and the last one of the worst.

    Each run ranks random candidates of its own, and every rank is as likely as any other. So the runs stay
    independent and their mean is not biased, but they seldom miss the outages that cause most of the delay.
    """
    link, rng, duration_s = run.scenario.link, run.random("candidates"), run.duration_s()
    if link.trace is not None:
        # Whole milliseconds keep the multiplexer's slots in step with a trace's deliveries.
        starts_s = (math.floor(1000 * rng.uniform(run.start_s, run.link.period_s)) / 1000 for _ in range(_CANDIDATES))
        candidates = [replace(run, start_s=start_s) for start_s in starts_s]
    elif link.fading and duration_s < _MAX_RANKED_FADES * run.link.period_s:
        candidates = [replace(run, fading_series=series) for series in range(_CANDIDATES)]
    else:
        return run
    ranking = sorted((each.probe_delay_s(duration_s), index) for index, each in enumerate(candidates))
    _, index = ranking[int((run.index + rng.random()) / run.scenario.runs * _CANDIDATES)]
    return replace(candidates[index], expected_probe_delay_s=fmean(probe_delay_s for probe_delay_s, _ in ranking))


def _good_and_bad_states(link: LinkConfig, fading: FadingConfig) -> tuple[RateSegment, RateSegment]:
    bad_loss_share = link.loss_share if fading.loss_share is None else fading.loss_share
    good = RateSegment(fading.mean_good_s, 1000 * link.rate_kbit_s, link.loss_share)
    return good, RateSegment(fading.mean_bad_s, 1000 * fading.rate_kbit_s, bad_loss_share)
