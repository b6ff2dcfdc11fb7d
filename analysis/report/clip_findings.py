"""The findings on clips in words and tables, for the report and the terminal."""

import math
from typing import Any

from analysis.clips.offsets import USUAL_SHARE, Advice
from analysis.clips.pipeline import ClipFindings
from analysis.common.schema import with_censoring
from analysis.pipeline import AnalysisResults
from analysis.ratings.pipeline import RatingResults
from analysis.report import apa
from analysis.report.clip_tables import SPEED_SUMMARY, Results, clip_rows
from analysis.report.rating_findings import Table
from critfps.common.notes import join_with_and
from critfps.video.encoding import PRESET, EncoderSettings
from experiment.variables.frame_rate import FRAME_RATE


def percent(share: float) -> str:
    return "–" if math.isnan(share) else f"{apa.number(100 * share, 0)}%"


def _name(clip: str, condition: str, group: str) -> str:
    return ", ".join(filter(None, [clip or "all clips", condition, group]))


def clip_table(results: Results, found: ClipFindings) -> Table:
    rows = clip_rows(results, found)
    facts = [("clip", "camera (Hz)", "exposure (ms)", "speed (deg/s)", "predicted (Hz)"), *map(_fact_cells, rows)]
    if not any("n" in row for row in rows):
        return [*facts]
    means = [("threshold (Hz)", "95% interval", "difference (Hz)", "n"), *map(_mean_cells, rows)]
    return [(*left, *right) for left, right in zip(facts, means, strict=True)]


def _fact_cells(row: dict[str, Any]) -> tuple[str, ...]:
    speed = apa.number(row["speed_deg_s"], 1) if row["speed_deg_s"] >= 0 else "–"
    predicted = apa.number(predicted_hz := row.get("predicted_hz"), 1)
    return (
        _name(row["set"], row.get("condition", ""), row.get("group", "")),
        *(f"{value:.5g}" if (value := row.get(name, -1)) >= 0 else "–" for name in ("capture_hz", "exposure_ms")),
        f"{speed} (given)" if row.get("speed_is") == "given" else speed,
        f"{predicted}*" if predicted_hz and row["extrapolated"] else predicted,
    )


def _mean_cells(row: dict[str, Any]) -> tuple[str, ...]:
    if "n" not in row:
        return "–", "–", "–", "0"
    sign, predicted_hz = apa.BOUND_SIGNS[int(row["side"])], row.get("predicted_hz")
    return (
        sign + apa.number(row["threshold"], 1),
        apa.interval((row["low"], row["high"]) if math.isfinite(row["low"]) else None, 1),
        sign + apa.number(row["threshold"] - predicted_hz, 1) if predicted_hz else "–",
        f"{row['n']:g} + {row['bounds']} bound(s)" if row["bounds"] else f"{row['n']:g}",
    )


def about_speeds(results: Results, found: ClipFindings) -> str:
    if not found.shown:
        return ""
    said = (
        f"A measured speed is the {SPEED_SUMMARY}, over the clip's frames, of the fastest motion in each, as the "
        f"skipper reads it. The prediction is the critical rate at that speed by {_models(found)}."
    )
    if any(clip.measured.is_extrapolated for clip in found.shown.values()):
        said += " A * marks one outside the speeds and exposures at which the model was measured."
    if results.inputs.variable == FRAME_RATE and results.inputs.response.model_task != "jerky":
        said += " This study did not ask whether motion is jerky, so a model of that question need not agree with it."
    return said


def _models(found: ClipFindings) -> str:
    models = {(clip.study.skipper.model, clip.measured.model_source) for clip in found.shown.values()}
    return join_with_and(f"the model {name} (from {source} data)" for name, source in sorted(models))


def holds_for(results: Results, found: ClipFindings) -> str:
    """The limits of any offset and of any saving."""
    if not (clips := list(found.shown.values())):
        return ""

    def values(name: str) -> str:
        given = {clip.measured.skip_options.get(name, getattr(clip.measured, name, None)) for clip in clips}
        return join_with_and([f"{value:.5g}" for value in sorted(filter(None, given))] or [""])

    said = f"This holds only for a camera of {values('capture_hz')} Hz"
    if results.inputs.variable != FRAME_RATE:
        said += f", {_models(found)}, {clips[0].study.skipper.mode} mode"
        said += f", a display_hz of {values('display_hz')}" * bool(values("display_hz"))
    settings = EncoderSettings()
    return (
        f"{said}, and footage like this at {values('pixels_per_degree')} pixels per degree. Frames and bits are saved "
        f"against the camera's full rate, with {settings.name}, preset {PRESET}, QP {settings.qp}."
    )


def _whom(advice: Advice, results: Results) -> str:
    if isinstance(results, RatingResults):
        return f"a loss of {results.criterion.loss:g} points against offset {advice.against_hz:g}"
    return (
        f"{advice.share:.0%} of viewers" if advice.satisfies == "share" else f"the most sensitive of {advice.viewers}"
    )


def offset_table(results: Results, found: ClipFindings) -> Table:
    header = "clip", "for", "offset (Hz)", "95% interval", "use (Hz)", "mean rate (Hz)", "frames saved", "bits saved"
    rows = [
        (
            _name(each.clip, each.condition, each.group),
            _whom(each, results),
            apa.BOUND_SIGNS[each.side] + apa.number(each.estimate.offset_hz, 1),
            apa.interval(None if math.isnan(each.estimate.low_hz) else each.estimate[1:], 1),
            "none" if math.isnan(each.use_offset_hz) else f"{each.use_offset_hz:g}".replace("-", "−"),
            apa.number(each.savings.mean_rate_hz, 1),
            *map(percent, each.savings[:2]),
        )
        for each in found.advices
    ]
    return [header, *rows] if rows else []


def commands(results: Results, found: ClipFindings) -> list[tuple[str, str]]:
    """For each clip, whom its command serves, and the command: for the usual share, or else for all who took part."""
    chosen: dict[tuple[str, str], tuple[str, str]] = {}
    for each in found.advices:
        is_wanted = not each.group and (each.share == USUAL_SHARE or each.satisfies != "share")
        if is_wanted and (command := found.skip_command(each)):
            whom = f"{_name(each.clip, each.condition, '')}, for {_whom(each, results)}"
            chosen.setdefault((each.clip, each.condition), (whom, command))
    return list(chosen.values())


def people_table(results: AnalysisResults) -> Table:
    """Each person's threshold on each clip."""
    rows, table = results.thresholds, []
    known = rows.join(with_censoring(rows)[["value", "side"]]).fillna({"side": 0})
    for row in known.sort_values(["participant", "condition", "clip"]).to_dict("records"):
        interval = None if math.isnan(row["low"]) else (row["low"], row["high"])
        found = apa.BOUND_SIGNS[int(row["side"])] + apa.number(row["value"], 1)
        name = _name(row["clip"], row["condition"], row["group"])
        table.append((row["participant"], name, found, apa.interval(interval, 1), str(row["reason"] or row["support"])))
    return [("participant", "clip", f"{results.inputs.variable.label} (Hz)", "95% interval", ""), *table]
