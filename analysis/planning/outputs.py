"""Plans as a table and as a plot."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from itertools import groupby

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.clips.offsets import USUAL_SHARE
from analysis.planning.clip_power import ClipPlan
from analysis.planning.power import MethodPlan
from analysis.planning.rating_power import EFFECTS, RatingPlan
from analysis.stats.hypotheses import HYPOTHESES
from critfps.common.tables.writing import csv_text

_PLAN_FORMAT_VERSION = 2
_USUAL_TARGET_POWER = 0.8
_COLUMNS = (
    *("method", "participants", "test_trials", "minutes_per_participant", "threshold_rms_{unit}", "no_threshold_share"),
    *("intercept_rms_{unit}", "speed_rms_{unit}_per_deg_s", "exposure_rms_{unit}_per_s"),
    *("power_1", "power_2", "power_3", "power_4", "source", "format_version", "power_condition"),
)


def plans_csv(plans: Sequence[MethodPlan], unit: str) -> str:
    rows = [
        [
            *(plan.method, each.participants, plan.test_trials, plan.minutes),
            *(plan.threshold_rms, plan.no_threshold_share, *each.coefficient_rms.values(), *each.power),
            *("simulated", _PLAN_FORMAT_VERSION, each.condition_power),
        ]
        for plan in plans
        for each in plan.by_sample_size
    ]
    return csv_text([name.format(unit=unit.lower()) for name in _COLUMNS], rows)


def plot_plans(plans: Sequence[MethodPlan], unit: str) -> Figure:
    figure = Figure(figsize=(12, 7), dpi=110, layout="constrained")
    *power_panels, speed, exposure = figure.subplots(2, 3).T.flat
    for plan in plans:
        sizes = [each.participants for each in plan.by_sample_size]
        label = f"{plan.method}: {plan.minutes:.0f} min per person, error {plan.threshold_rms:.2f} {unit} RMS"
        for number, axes in enumerate(power_panels):
            axes.plot(sizes, [each.power[number] for each in plan.by_sample_size], "o-")
        speed.plot(sizes, [each.coefficient_rms["speed"] for each in plan.by_sample_size], "o-", label=label)
        exposure.plot(sizes, [each.coefficient_rms["exposure"] for each in plan.by_sample_size], "o-")
    for number, (axes, hypothesis) in enumerate(zip(power_panels, HYPOTHESES, strict=True), start=1):
        axes.axhline(_USUAL_TARGET_POWER, color="0.7", ls=":", zorder=0)
        axes.set(title=f"{number}. {hypothesis}", ylabel="power", ylim=(0, 1.03))
    speed.set(title="Error of the speed coefficient", ylabel=f"RMS ({unit} per deg/s)", ylim=(0, None))
    exposure.set(title="Error of the exposure coefficient", ylabel=f"RMS ({unit} per s)", ylim=(0, None))
    _finish(figure, "Simulated studies")
    figure.legend(loc="outside lower center", ncols=len(plans), frameon=False, fontsize="small")
    return figure


def rating_plan_csv(plan: RatingPlan, unit: str) -> str:
    columns = [*_COLUMNS[: _COLUMNS.index("no_threshold_share") + 1], *(f"power_{name}" for name in EFFECTS)]
    rows = [
        [
            *("constant", each.participants, plan.test_trials, plan.minutes),
            *(each.threshold_rms, each.no_threshold_share, *each.power, "simulated", _PLAN_FORMAT_VERSION),
        ]
        for each in plan.by_sample_size
    ]
    return csv_text([name.format(unit=unit.lower()) for name in (*columns, "source", "format_version")], rows)


def plot_rating_plan(plan: RatingPlan, unit: str) -> Figure:
    figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
    error, power = figure.subplots(1, 2)
    sizes = [each.participants for each in plan.by_sample_size]
    error.plot(sizes, [each.threshold_rms for each in plan.by_sample_size], "o-")
    error.set(title="Error of a set's threshold", ylabel=f"RMS ({unit})", ylim=(0, None))
    for name, shares in zip(EFFECTS, zip(*(each.power for each in plan.by_sample_size), strict=True), strict=True):
        if not math.isnan(shares[0]):
            power.plot(sizes, shares, "o-", label=name)
    power.axhline(_USUAL_TARGET_POWER, color="0.7", ls=":", zorder=0)
    power.set(title="Power to find each effect", ylabel="power", ylim=(0, 1.03))
    power.legend(frameon=False)
    _finish(figure, f"Simulated studies, of {plan.minutes:.0f} min per person")
    return figure


def clip_plans_csv(plans: Sequence[ClipPlan]) -> str:
    rows = [[*astuple(plan), "simulated", _PLAN_FORMAT_VERSION] for plan in plans]
    return csv_text([*vars(plans[0]), "source", "format_version"], rows)


def plot_clip_plans(plans: Sequence[ClipPlan]) -> Figure:
    figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
    panels = {"mean_rms_hz": ("Error of a clip's mean threshold", "RMS (Hz)")}
    if not math.isnan(plans[0].no_offset_share):
        panels["satisfied_share"] = f"New viewers satisfied by the offset for {USUAL_SHARE:.0%}", "share"
    for axes, (name, (title, label)) in zip(
        figure.subplots(1, len(panels), squeeze=False).flat, panels.items(), strict=True
    ):
        for method, group in groupby(plans, lambda plan: plan.method):
            own = list(group)
            legend = f"{method}: {own[0].minutes_per_participant:.0f} min per person"
            axes.plot([plan.participants for plan in own], [getattr(plan, name) for plan in own], "o-", label=legend)
        axes.set(title=title, ylabel=label, ylim=(0, 1.03 if label == "share" else None))
    figure.axes[0].legend(frameon=False)
    _finish(figure, "Simulated studies")
    return figure


def _finish(figure: Figure, title: str) -> None:
    for axes in figure.axes:
        axes.set_xlabel("participants")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.title.set_fontsize("medium")
    figure.suptitle(title)
