"""Refuse data that do not belong together, and flag what looks doubtful. Flags exclude nothing."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.common.notes import Doubt, Reason, Remark
from analysis.common.schema import CELL, SESSION, describe_set, with_bounds
from analysis.reading.inputs import Inputs
from critfps import InputError
from critfps.common.notes import Note
from critfps.model.plane import DataSource
from critfps.model.tasks import FORCED_CHOICE
from experiment.procedures.failures import Failure

# From the least to the most trustworthy: a mixture takes the first that it holds.
_SOURCES: tuple[DataSource, ...] = ("simulated", "pilot", "unknown", "human")
_MIN_FAILED_CATCHES, _MAX_FAILED_CATCH_SHARE = 2, 0.2
_MAX_MISTIMED_SHARE = 0.1
_MAX_DISAGREEMENT_HZ = 5.0
_MAX_INTERVAL_HZ = 12.0
_MAX_SESSION_GAP_HZ = 8.0
_OUTLIER_MIN_PEOPLE, _OUTLIER_ROBUST_Z, _OUTLIER_MIN_HZ = 5, 3.5, 12.0
_WILD_MIN_LEVELS, _WILD_ROBUST_Z, _WILD_MIN_HZ, _WILD_RATIO = 3, 6.0, 9.0, 2.2
_FAR_HZ = 1e9  # stands for the open end of a bound
_SET = ["condition", *CELL]


@dataclass(frozen=True)
class Flag:
    """None stands for all of a participant's sets, sessions or conditions."""

    participant: str
    cell: tuple[float, float] | None
    doubt: Note
    session: str | None = None
    condition: str | None = None

    @classmethod
    def on(cls, row: Mapping[Any, Any], doubt: Note) -> "Flag":
        return cls(
            row["participant"], (row["speed_deg_s"], row["exposure_ms"]), doubt, row["session"], row["condition"]
        )

    @property
    def suggests_swapped_keys(self) -> bool:
        return self.doubt.kind in (Doubt.RAN_AWAY, Doubt.BELOW_CHANCE)

    def describe(self, *, with_session: bool) -> str:
        parts = [
            self.participant,
            f"session {self.session}" if with_session and self.session else "",
            self.condition,
            describe_set(*self.cell) if self.cell else "",
        ]
        return f"{', '.join(part for part in parts if part)}: {self.doubt}"


def flags_by_row(rows: pd.DataFrame, flags: Sequence[Flag]) -> list[list[Flag]]:
    """The flags on each row. A table without sessions holds their averages, which every session's flags touch."""
    own: dict[str, list[Flag]] = {}
    for flag in flags:
        own.setdefault(flag.participant, []).append(flag)
    sessions = rows.session if "session" in rows else [None] * len(rows)
    return [
        [
            flag
            for flag in own.get(participant, ())
            if flag.cell in (None, (speed, exposure))
            and flag.condition in (None, condition)
            and (session is None or flag.session in (None, session))
        ]
        for participant, session, condition, speed, exposure in zip(
            rows.participant, sessions, rows.condition, rows.speed_deg_s, rows.exposure_ms, strict=True
        )
    ]


def common_source(inputs: Inputs, mix: Collection[str]) -> tuple[DataSource, list[Note]]:
    """The data's source, and a note for each mixture that `mix` allows."""
    names = ["source", "stimulus", "condition", "group", "origin"]
    rows = pd.concat([frame[names].drop_duplicates() for frame in inputs.frames])
    notes = []
    for column, plural, parts, advice in (
        ("source", "sources", [rows], "Pick one with --where source=human, label a table with --default source=human"),
        (
            "stimulus",
            "stimuli",
            [own for _, own in rows.groupby(["condition", "group"])],
            "Compare them with --column condition=stimulus, analyse them apart",
        ),
    ):
        for part in parts:
            firsts = part[part[column] != ""].sort_values([column, "origin"]).drop_duplicates(column)
            if len(firsts) > 1 and plural not in mix:
                listed = "".join(f"\n  {value}: {origin}" for value, origin in firsts[[column, "origin"]].to_numpy())
                raise InputError(f"The input mixes {plural}:{listed}\n{advice}, or pool them with --mix {plural}.")
            if len(firsts) > 1:
                notes.append(Remark.POOLED(what=plural, values="; ".join(firsts[column])))
    return next(source for source in _SOURCES if source in set(rows.source)), notes


def find_flags(inputs: Inputs, by_session: pd.DataFrame) -> list[Flag]:
    sessions = list(_session_flags(by_session))
    doubted = {(flag.participant, flag.session, flag.condition) for flag in sessions}
    # Where a whole session is in doubt, the flags on its sets would only bury that.
    sets = (
        f
        for f in (*_wild_flags(by_session), *_set_flags(by_session))
        if (f.participant, f.session, f.condition) not in doubted
    )
    flags = {*_conduct_flags(inputs), *sessions, *_outlier_flags(by_session), *sets}
    return sorted(flags, key=lambda f: (f.participant, f.cell or (), f.session or "", f.condition or "", str(f.doubt)))


def catch_results(trials: pd.DataFrame) -> tuple[int, int]:
    """How many valid catch trials were failed, and how many have a known answer."""
    judged, failed = _catches(trials)
    return int(failed.sum()), int(judged.sum())


def _catches(trials: pd.DataFrame) -> tuple["pd.Series[bool]", "pd.Series[bool]"]:
    judged = trials.valid & (trials.kind == "catch") & (trials.expected_response != "")
    return judged, judged & (trials.detected != (trials.expected_response == "jerky"))


def _conduct_flags(inputs: Inputs) -> Iterator[Flag]:
    if (trials := inputs.trials).empty:
        return
    judged, failed = _catches(trials)
    counted = trials.valid & (trials.kind == "test")
    tallies = pd.DataFrame({"judged": judged, "failed": failed, "counted": counted, "late": counted & trials.mistimed})
    for row in tallies.groupby([trials.participant, trials.session]).sum().reset_index().to_dict("records"):
        doubts = {
            Doubt.UNFINISHED(): (row["participant"], row["session"]) in inputs.unfinished,
            Doubt.FAILED_CATCHES(failed=row["failed"], judged=row["judged"]): (
                row["failed"] >= _MIN_FAILED_CATCHES and row["failed"] > _MAX_FAILED_CATCH_SHARE * row["judged"]
            ),
            Doubt.NO_TRIALS(): not row["counted"],
            Doubt.MISTIMED(late=row["late"], counted=row["counted"]): (
                row["late"] > _MAX_MISTIMED_SHARE * row["counted"]
            ),
        }
        yield from (Flag(row["participant"], None, doubt, row["session"]) for doubt, is_so in doubts.items() if is_so)


def _session_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    """With swapped keys, a staircase runs away from the threshold until it meets a bound.

    Bounds that lie near the other people's thresholds only show that the range of rates was narrow.
    """
    kinds = by_session.reason.map(lambda reason: reason and reason.kind)
    known = with_bounds(by_session)
    departures_hz, peers = _departures_hz(known), known.groupby(["group", *_SET]).value_hz.transform("size")
    limit_hz = max(_OUTLIER_MIN_HZ, _OUTLIER_ROBUST_Z * _robust_sd(departures_hz))
    is_near = (peers >= _WILD_MIN_LEVELS) & (departures_hz.abs() <= limit_hz)
    kinds = kinds.mask((is_near & (known.side != 0)).reindex(kinds.index, fill_value=False))
    rows = by_session.assign(
        sets=1, wrong_way=kinds.isin([Reason.SWAPPED, Failure.STUCK_LOW]), too_high=kinds == Failure.STUCK_HIGH
    )
    totals = {"sets": "sum", "wrong_way": "sum", "too_high": "sum", "session_doubt": "first"}
    for row in rows.groupby(SESSION).agg(totals).reset_index().to_dict("records"):
        doubt, lost = row["session_doubt"], row["wrong_way"] + row["too_high"]
        if 2 * row["wrong_way"] > row["sets"] or lost == row["sets"] > 1:
            doubt = Doubt.RAN_AWAY(lost=lost, sets=row["sets"])
        if doubt:
            yield Flag(row["participant"], None, doubt, row["session"], row["condition"])


def without_false_bounds(by_session: pd.DataFrame, flags: Sequence[Flag], keep: Collection[str]) -> pd.DataFrame:
    """Wrong keys drive a staircase to a bound that says nothing about the threshold. Its reason stays."""
    doubts = [flag for flag in flags if flag.suggests_swapped_keys or flag.doubt.kind is Doubt.WILD]
    is_doubtable = (by_session.estimator != "given") & ~by_session.participant.isin(list(keep))
    is_false = is_doubtable & np.array(list(map(bool, flags_by_row(by_session, doubts))))
    bounds = {name: by_session[name].mask(is_false) for name in ("at_least_hz", "at_most_hz")}
    # Whoever guesses throughout a forced choice has true bounds, but one such person would drag the whole fit down.
    is_guessed = (by_session.session_doubt == Doubt.GUESSING()) & (by_session.reason == Reason.LIKE_GUESSES())
    return by_session.assign(**bounds, firm_bound=by_session.firm_bound & ~(is_guessed & is_doubtable))


def _robust_sd(values: "pd.Series[float]") -> float:
    return float(1.4826 * (values - values.median()).abs().median())


def _departures_hz(known: pd.DataFrame) -> "pd.Series[float]":
    """From the typical member of the participant's group, with bounds taken for values."""
    return known.value_hz - known.groupby(["group", *_SET]).value_hz.transform("median")


def _sure_departures_hz(known: pd.DataFrame) -> "pd.Series[float]":
    """The least that the bounds allow, one's own and the others'. NaN where they allow that there is none."""
    least_hz, most_hz = known.value_hz.mask(known.side < 0, -_FAR_HZ), known.value_hz.mask(known.side > 0, _FAR_HZ)
    sets = [known[name] for name in ("group", *_SET)]
    low_hz, high_hz = (each.groupby(sets).transform("median") for each in (least_hz, most_hz))
    return (least_hz - high_hz).where(least_hz >= high_hz, (most_hz - low_hz).where(most_hz <= low_hz))


def _outlier_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    offsets_hz = _sure_departures_hz(with_bounds(by_session)).groupby(by_session.participant).median().dropna()
    if len(offsets_hz) < _OUTLIER_MIN_PEOPLE:
        return
    offsets_hz -= offsets_hz.median()
    limit_hz = max(_OUTLIER_ROBUST_Z * _robust_sd(offsets_hz), _OUTLIER_MIN_HZ)
    for participant, offset_hz in offsets_hz[offsets_hz.abs() > limit_hz].items():
        yield Flag(str(participant), None, Doubt.OUTLIER(offset_hz=offset_hz))


def _wild_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    """A median polish, which one wild value cannot pull towards itself."""
    found = with_bounds(by_session).assign(threshold_hz=lambda rows: rows.value_hz)
    sets, sessions = found.groupby(["group", *_SET]).ngroup(), found.groupby(SESSION).ngroup()
    residuals_hz = found.threshold_hz
    for by in (sets, sessions, sets, sessions):
        residuals_hz = residuals_hz - residuals_hz.groupby(by).transform("median")
    has_others = sessions.groupby(sessions).transform("size") >= _WILD_MIN_LEVELS
    has_peers = sets.groupby(sets).transform("size") >= _WILD_MIN_LEVELS
    scatter_hz = _robust_sd(residuals_hz[has_others & has_peers & (residuals_hz != 0)])  # a median's own residual is 0
    # A threshold that admits to being uncertain may lie that much further off.
    limit_hz = np.fmax(np.fmax(_WILD_ROBUST_Z * scatter_hz, _WILD_MIN_HZ), found.high_hz - found.low_hz)
    is_wild = has_others & has_peers & (residuals_hz.abs() > limit_hz)
    # With too few people or too few sets for that, only a gross error shows.
    typical_hz = found.threshold_hz.groupby(sessions).transform("median")
    typical_hz = typical_hz.where(has_others, found.threshold_hz.groupby(sets).transform("median"))
    is_gross = (has_others != has_peers) & (np.abs(np.log(found.threshold_hz / typical_hz)) > np.log(_WILD_RATIO))
    expected_hz = (found.threshold_hz - residuals_hz).where(is_wild, typical_hz)
    # A bound stands in for a value that lies further out, so it counts only if it is far off on its own side.
    is_telling = (found.side == 0) | (found.side * (found.threshold_hz - expected_hz) > 2 * limit_hz)
    for row in found.assign(expected_hz=expected_hz)[(is_wild | is_gross) & is_telling].to_dict("records"):
        yield Flag.on(row, Doubt.WILD(threshold_hz=row["threshold_hz"], expected_hz=row["expected_hz"]))


def _set_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    repeats = by_session.groupby(["participant", *_SET]).threshold_hz
    widths_hz = by_session.high_hz - by_session.low_hz
    # Where the method gives wide intervals to everyone, only a much wider one sets a threshold apart.
    usual_hz = widths_hz.quantile(0.5, "lower") if widths_hz.count() > 1 else 0
    rows = by_session.assign(
        gap_hz=repeats.transform("max") - repeats.transform("min"), found=repeats.transform("count"), width_hz=widths_hz
    )
    # Forced choices are so noisy that repeats may well differ by an interval's width.
    rows["noise_hz"] = widths_hz.where(rows.task == FORCED_CHOICE.name).groupby(repeats.ngroup()).transform("max")
    for row in rows.to_dict("records"):
        if np.isnan(row["threshold_hz"]):
            if row["found"]:
                kind = Doubt.BOUND_SESSION if row["at_least_hz"] > 0 or row["at_most_hz"] > 0 else Doubt.LOST_SESSION
                yield Flag.on(row, kind(session=row["session"], reason=row["reason"]))
            continue
        disagreement_hz = abs(row["reversal_mean_hz"] - row["psychometric_hz"])
        doubts = {
            Doubt.ESTIMATORS_DIFFER(gap_hz=disagreement_hz): (
                row["estimator"] == "reversals" and disagreement_hz > max(_MAX_DISAGREEMENT_HZ, 0.75 * row["spread_hz"])
            ),
            Doubt.WIDE_INTERVAL(width_hz=row["width_hz"]): row["width_hz"] > max(_MAX_INTERVAL_HZ, 3 * usual_hz),
            Doubt.SESSIONS_DIFFER(gap_hz=row["gap_hz"]): row["gap_hz"] > np.fmax(_MAX_SESSION_GAP_HZ, row["noise_hz"]),
        }
        yield from (
            Flag.on(row, doubt) for doubt in (*row["doubts"], *(doubt for doubt, is_so in doubts.items() if is_so))
        )
