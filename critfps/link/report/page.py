"""report.html: one page with no script and no outside file."""

import json
from collections.abc import Sequence

import critfps
from critfps.common.pages import render_page
from critfps.link.comparison import Comparison
from critfps.link.measures import BLOCKS
from critfps.link.report.plots import draw_figures
from critfps.link.report.table import readable, readable_rows
from critfps.link.scenario import Variant
from critfps.model.plane import rate_is


def describe_link(comparison: Comparison) -> str:
    link, capacity, duration_s = comparison.scenario.link, comparison.capacity, comparison.scene.duration_s
    kind = "is constant"
    if link.trace is not None or link.steps or link.fading:
        kind = "fades" if link.fading else "changes in steps" if link.steps else f"follows the trace {link.trace}"
    return (
        f"The link's rate {kind}, with a mean of {capacity.bits_until(duration_s) / duration_s / 1000:,.0f} kbit/s "
        f"in this run. Its propagation delay is {link.propagation_ms:g} ms."
    )


def report_html(comparison: Comparison, cautions: Sequence[str], mean_kbit_s: float | None) -> str:
    """`mean_kbit_s` is the mean to which the scenario's link was scaled, if it was."""
    outcomes, scenario = comparison.outcomes, comparison.scenario
    budgets_ms = [[*each.measures.blocks_ms, sum(each.measures.blocks_ms)] for each in outcomes]
    choices = [each.variant.model_dump() | {"intra_only": each.variant.is_intra_only} for each in outcomes]
    shared = scenario.model_dump(exclude={"format_version", "title", "seed", "sender", "variants"}, exclude_none=True)
    if scenario.link.steps or scenario.link.trace is not None:
        del shared["link"]["rate_kbit_s"]
    elif mean_kbit_s and not scenario.link.fading:
        shared["link"]["rate_kbit_s"], mean_kbit_s = mean_kbit_s, None
    return render_page(
        "critfps.link.report",
        draw_figures(comparison),
        {},
        c=comparison,
        footage=comparison.scene.footage,
        version=critfps.__version__,
        link=describe_link(comparison),
        cautions=cautions,
        mean_kbit_s=mean_kbit_s,
        model_gives=rate_is(comparison.viewing.model),
        names=[each.name for each in outcomes],
        results=readable_rows(comparison),
        budget=[
            [block, *(readable(value, ".2f") for value in values)]
            for block, *values in zip((*BLOCKS, "total"), *budgets_ms, strict=True)
        ],
        choices=[[key, *(_setting(own[key]) for own in choices)] for key in Variant.model_fields],
        shared={
            section: ", ".join(f"{key} = {_setting(value)}" for key, value in settings.items())
            for section, settings in shared.items()
            if settings
        },
    )


def _setting(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
