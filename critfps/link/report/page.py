"""report.html: one page with no script and no outside file."""

import json
from collections.abc import Sequence
from statistics import fmean

import critfps
from critfps.common.notes import join_with_and
from critfps.common.pages import render_page
from critfps.link.network.channel import MahimahiCapacity
from critfps.link.report.findings import findings
from critfps.link.report.plots import draw_figures
from critfps.link.report.table import delay_components_ms, format_value, table_rows
from critfps.link.scenario import Scenario
from critfps.link.simulation.comparison import VariantComparison, VariantResult
from critfps.link.simulation.metrics import DELAY_COMPONENTS
from critfps.link.simulation.runs import SimulationRun, mean_bit_s
from critfps.model.plane import rate_is

_MAX_LISTED_STARTS = 12  # with more runs, only the range of their starts is given


def describe_link(comparison: VariantComparison) -> str:
    link, runs = comparison.scenario.link, comparison.runs
    durations_s = [each.duration_s for each in comparison.results[0].runs]
    mean, text = f"a mean of {mean_bit_s(runs) / 1000:,.0f} kbit/s", "The link's rate "
    if link.trace is not None:
        kind = ", read as Mahimahi's times of delivery" if isinstance(runs[0].link, MahimahiCapacity) else ""
        text += f"follows the trace {link.trace}{kind}. "
        text += f"{_describe_used_parts(runs, durations_s)}, with {mean} there. {_describe_whole_trace(runs[0])}"
    else:
        kind = "fades" if link.fading else "changes in steps" if link.steps else "is constant"
        text += f"{kind}, with {mean} in {'this run' if len(runs) == 1 else f'these {len(runs)} runs'}."
        if link.steps and max(durations_s) < runs[0].link.period_s:
            text += f" Only the first {max(durations_s):.1f} s of the steps' {runs[0].link.period_s:g} s were used."
    return f"{text} Its propagation delay is {link.propagation_ms:g} ms."


def _describe_used_parts(runs: list[SimulationRun], durations_s: list[float]) -> str:
    starts_s = sorted(run.start_s for run in runs)
    if len(runs) == 1:
        return f"The run used the part from {starts_s[0]:.1f} to {starts_s[0] + durations_s[0]:.1f} s"
    places = f"between {starts_s[0]:.1f} and {starts_s[-1]:.1f}"
    if len(runs) <= _MAX_LISTED_STARTS:
        places = f"at {join_with_and(f'{each_s:.1f}' for each_s in starts_s)}"
    return f"The {len(runs)} runs used parts of about {fmean(durations_s):.1f} s that begin {places} s"


def _describe_whole_trace(run: SimulationRun) -> str:
    scaled = "" if run.scale == 1 else f" Its rates were multiplied by {run.scale:.4g}."
    return (
        f"The whole trace has a mean of {run.link.mean_bit_s / 1000:,.0f} kbit/s, "
        f"and repeats after {run.link.period_s:.6g} s.{scaled}"
    )


def report_html(comparison: VariantComparison, cautions: Sequence[str], mean_kbit_s: float | None) -> str:
    """`mean_kbit_s` is the mean to which the scenario's link was scaled, if it was."""
    results, scenario = comparison.results, comparison.scenario
    if mean_kbit_s and not (scenario.link.steps or scenario.link.fading or scenario.link.trace is not None):
        # A constant link is listed at its scaled rate, and needs no remark on scaling.
        scenario = scenario.model_copy(update={"link": scenario.link.model_copy(update={"rate_kbit_s": mean_kbit_s})})
        mean_kbit_s = None
    return render_page(
        "critfps.link.report",
        draw_figures(comparison),
        {},
        comparison=comparison,
        footage=comparison.footage,
        duration_s=fmean(each.duration_s for each in results[0].runs),
        findings=findings(comparison),
        version=critfps.__version__,
        link=describe_link(comparison),
        cautions=cautions,
        mean_kbit_s=mean_kbit_s,
        model_gives=rate_is(comparison.viewing.model),
        names=[each.name for each in results],
        results=table_rows(comparison),
        budget=_delay_budget_rows(results),
        variant_settings=_variant_setting_rows(scenario),
        shared_settings=_shared_settings(scenario),
    )


def _delay_budget_rows(results: list[VariantResult]) -> list[list[str]]:
    """A row for each component of the delay, and one for the total: its name, then its mean in each variant."""
    columns_ms = [[*components_ms, sum(components_ms)] for components_ms in map(delay_components_ms, results)]
    return [
        [component, *(format_value(value, ".2f") for value in values)]
        for component, *values in zip((*DELAY_COMPONENTS, "total"), *columns_ms, strict=True)
    ]


def _variant_setting_rows(scenario: Scenario) -> list[list[str]]:
    """A row for each key: its name, then its effective value in each variant."""
    columns = [
        each.model_dump() | {"intra_only": each.is_intra_only, "skipper_ms": scenario.delays.skipper_ms_of(each.mode)}
        for each in scenario.resolved_variants.values()
    ]
    return [[key, *(_format_setting(column[key]) for column in columns)] for key in columns[0]]


def _shared_settings(scenario: Scenario) -> dict[str, str]:
    """A line of settings for each section that holds for all variants."""
    shown_elsewhere = {"format_version", "title", "seed", "runs", "sender", "variants"}
    sections = scenario.model_dump(exclude=shown_elsewhere, exclude_none=True)
    if scenario.link.steps or scenario.link.trace is not None:
        del sections["link"]["rate_kbit_s"]  # it is only the unused default
    return {
        section: ", ".join(f"{key} = {_format_setting(value)}" for key, value in settings.items())
        for section, settings in sections.items()
        if settings
    }


def _format_setting(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
