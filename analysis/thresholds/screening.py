"""Screen the data: flag outliers and poor sessions. A flag excludes nothing."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.common.notes import FlagReason, NoThreshold
from analysis.common.schema import SESSION_KEY, SET_KEY, SetKey, is_bound, key_of, with_censoring
from analysis.reading.inputs import Inputs
from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.responses import response_of
from experiment.sets import describe_set
from experiment.variables import VARIABLES
from experiment.variables.variable import Variable

# A session is flagged for catch trials only past both limits, because anyone may fail one by a lapse.
_MIN_FAILED_CATCHES = 2
_MAX_FAILED_CATCH_SHARE = 0.2
_MAX_MISTIMED_SHARE = 0.1
# The limits in Hz are for the frame rate, and `Variable.scale` converts them.
_MAX_DISAGREEMENT_HZ = 5.0  # between the reversals and the psychometric fit
_MAX_DISAGREEMENT_SPREADS = 0.75  # the same for a noisy participant
_MAX_INTERVAL_HZ = 12.0
_MAX_INTERVAL_RATIO = 3  # to the median width, since some methods give everyone wide intervals
_MAX_SESSION_GAP_HZ = 8.0
# An outlier is far off both in robust SDs and in Hz, so that very consistent data raise no flag for a trifle.
_PARTICIPANT_ROBUST_Z = 3.5
_PARTICIPANT_MIN_HZ = 12.0
_THRESHOLD_ROBUST_Z = 6.0
_THRESHOLD_MIN_HZ = 9.0
_MIN_PARTICIPANTS = 5  # to estimate a robust SD between them
_MIN_PEERS = 3  # for a median that one outlier cannot move
_GROSS_ERROR_RATIO = 2.2  # to the median, where there are too few peers for a robust SD
_MAD_TO_SD = 1.4826  # for a normal distribution
_FAR = 1e9  # stands for the open end of a bound
_SET = ["condition", *SET_KEY]


@dataclass(frozen=True)
class Flag:
    """A warning on part of a participant's data. None stands for all of their sets, sessions or conditions."""

    participant: str
    key: SetKey | None
    reason: Note
    session: str | None = None
    condition: str | None = None

    @classmethod
    def on(cls, row: Mapping[Any, Any], reason: Note) -> "Flag":
        return cls(row["participant"], key_of(row), reason, row["session"], row["condition"])

    @property
    def suggests_swapped_keys(self) -> bool:
        return self.reason.kind in (FlagReason.DIVERGED, FlagReason.BELOW_CHANCE)

    def describe(self, *, with_session: bool) -> str:
        parts = [
            self.participant,
            f"session {self.session}" if with_session and self.session else "",
            self.condition,
            self.key and (self.key[3] or describe_set(*self.key[:3])),
        ]
        return f"{', '.join(part for part in parts if part)}: {self.reason}"


def flags_by_row(rows: pd.DataFrame, flags: Sequence[Flag]) -> list[list[Flag]]:
    """The flags that apply to each row. A row that averages sessions gets the flags of all of them."""
    by_participant: dict[str, list[Flag]] = {}
    for flag in flags:
        by_participant.setdefault(flag.participant, []).append(flag)
    sessions = rows.session if "session" in rows else [None] * len(rows)
    return [
        [
            flag
            for flag in by_participant.get(participant, ())
            if flag.key in (None, key)
            and flag.condition in (None, condition)
            and (session is None or flag.session in (None, session))
        ]
        for participant, session, condition, key in zip(
            rows.participant, sessions, rows.condition, rows[SET_KEY].itertuples(index=False), strict=True
        )
    ]


def find_flags(inputs: Inputs, by_session: pd.DataFrame) -> list[Flag]:
    variable = inputs.variable
    sessions = list(_session_flags(by_session, variable))
    flagged = {(flag.participant, flag.session, flag.condition) for flag in sessions}
    # A flagged session gets no flags on its sets, which would only bury the main one.
    sets = (
        flag
        for flag in (*_outlying_threshold_flags(by_session, variable), *_set_flags(by_session, variable))
        if (flag.participant, flag.session, flag.condition) not in flagged
    )
    flags = {*data_quality_flags(inputs), *sessions, *_outlying_participant_flags(by_session, variable), *sets}
    return sorted(
        flags,
        key=lambda flag: (
            flag.participant,
            flag.key or (),
            flag.session or "",
            flag.condition or "",
            str(flag.reason),
        ),
    )


def catch_results(trials: pd.DataFrame) -> tuple[int, int]:
    """How many valid catch trials were failed, and how many have a known answer."""
    judged, failed = _catch_outcomes(trials)
    return int(trials.weight[failed].sum()), int(trials.weight[judged].sum())


def _catch_outcomes(trials: pd.DataFrame) -> tuple["pd.Series[bool]", "pd.Series[bool]"]:
    """Two masks: the valid catch trials with a known answer, and those of them that were failed."""
    judged = trials.valid & (trials.kind == "catch") & (trials.expected_response != "")
    return judged, judged & (trials.detected != (trials.expected_response == "jerky"))


def data_quality_flags(inputs: Inputs) -> Iterator[Flag]:
    if (trials := inputs.trials).empty:
        return
    judged, failed = _catch_outcomes(trials)
    counted = trials.valid & (trials.kind == "test")
    tallies = pd.DataFrame({"judged": judged, "failed": failed, "counted": counted, "late": counted & trials.mistimed})
    tallies = tallies.mul(trials.weight, axis=0)
    for row in tallies.groupby([trials.participant, trials.session]).sum().reset_index().to_dict("records"):
        checks = {
            FlagReason.UNFINISHED(): (row["participant"], row["session"]) in inputs.unfinished,
            FlagReason.FAILED_CATCHES(failed=row["failed"], judged=row["judged"]): (
                row["failed"] >= _MIN_FAILED_CATCHES and row["failed"] > _MAX_FAILED_CATCH_SHARE * row["judged"]
            ),
            FlagReason.NO_TRIALS(): not row["counted"],
            FlagReason.MISTIMED(late=row["late"], counted=row["counted"]): (
                row["late"] > _MAX_MISTIMED_SHARE * row["counted"]
            ),
        }
        yield from (
            Flag(row["participant"], None, reason, row["session"]) for reason, applies in checks.items() if applies
        )


def _session_flags(by_session: pd.DataFrame, variable: Variable) -> Iterator[Flag]:
    """The flags from the fits, and those on sessions whose staircases diverged, as they do with swapped keys.

    A bound near the other participants' thresholds is no such sign. It only shows that the range of rates was narrow.
    """
    kinds = by_session.reason.map(lambda reason: reason and reason.kind)
    known = with_censoring(by_session)
    deviations, peers = _deviations(known), known.groupby(["group", *_SET]).value.transform("size")
    limit = max(_PARTICIPANT_MIN_HZ * variable.scale, _PARTICIPANT_ROBUST_Z * _robust_sd(deviations))
    is_near = (peers >= _MIN_PEERS) & (deviations.abs() <= limit)
    kinds = kinds.mask((is_near & (known.side != 0)).reindex(kinds.index, fill_value=False))
    never_detected, always_detected = (Failure.STUCK_LOW, Failure.STUCK_HIGH)[:: variable.harder_sign]
    rows = by_session.assign(
        sets=1, wrong_way=kinds.isin([NoThreshold.SWAPPED, never_detected]), too_keen=kinds == always_detected
    )
    totals = {"sets": "sum", "wrong_way": "sum", "too_keen": "sum", "session_flag": "first"}
    for row in rows.groupby(SESSION_KEY).agg(totals).reset_index().to_dict("records"):
        reason, lost = row["session_flag"], row["wrong_way"] + row["too_keen"]
        if 2 * row["wrong_way"] > row["sets"] or lost == row["sets"] > 1:
            reason = FlagReason.DIVERGED(lost=lost, sets=row["sets"])
        if reason:
            yield Flag(row["participant"], None, reason, row["session"], row["condition"])


def without_spurious_bounds(by_session: pd.DataFrame, flags: Sequence[Flag], keep: Collection[str]) -> pd.DataFrame:
    """Drop the bounds that swapped keys or an outlier explain, except for the participants in `keep`."""
    suspect = [
        flag for flag in flags if flag.suggests_swapped_keys or flag.reason.kind is FlagReason.OUTLYING_THRESHOLD
    ]
    may_be_dropped = (by_session.estimator != "given") & ~by_session.participant.isin(list(keep))
    is_spurious = may_be_dropped & np.array(list(map(bool, flags_by_row(by_session, suspect))))
    bounds = {name: by_session[name].mask(is_spurious) for name in ("at_least", "at_most")}
    # Whoever guesses throughout a forced choice has true bounds, but one such person would drag the whole fit down.
    guessing = FlagReason.GUESSING(variable=VARIABLES[by_session.variable.iloc[0]])
    is_guessed = (by_session.session_flag == guessing) & (by_session.reason == NoThreshold.LIKE_GUESSES())
    return by_session.assign(**bounds, firm_bound=by_session.firm_bound & ~(is_guessed & may_be_dropped))


def _robust_sd(values: "pd.Series[float]") -> float:
    """From the median absolute deviation (MAD)."""
    return float(_MAD_TO_SD * (values - values.median()).abs().median())


def _deviations(known: pd.DataFrame) -> "pd.Series[float]":
    """From the median of the same set in the participant's group, with bounds taken as values."""
    return known.value - known.groupby(["group", *_SET]).value.transform("median")


def _least_deviations(known: pd.DataFrame) -> "pd.Series[float]":
    """The smallest deviation from the group's median that all bounds allow. NaN where they allow none at all."""
    least, most = known.value.mask(known.side < 0, -_FAR), known.value.mask(known.side > 0, _FAR)
    sets = [known[name] for name in ("group", *_SET)]
    low, high = (each.groupby(sets).transform("median") for each in (least, most))
    return (least - high).where(least >= high, (most - low).where(most <= low))


def _outlying_participant_flags(by_session: pd.DataFrame, variable: Variable) -> Iterator[Flag]:
    offsets = _least_deviations(with_censoring(by_session)).groupby(by_session.participant).median().dropna()
    if len(offsets) < _MIN_PARTICIPANTS:
        return
    offsets -= offsets.median()
    limit = max(_PARTICIPANT_ROBUST_Z * _robust_sd(offsets), _PARTICIPANT_MIN_HZ * variable.scale)
    for participant, offset in offsets[offsets.abs() > limit].items():
        yield Flag(str(participant), None, FlagReason.OUTLYING_PARTICIPANT(offset=offset, variable=variable))


def _outlying_threshold_flags(by_session: pd.DataFrame, variable: Variable) -> Iterator[Flag]:
    """By the residuals of Tukey's median polish over sessions and sets, which one outlier cannot distort."""
    found = with_censoring(by_session).assign(threshold=lambda rows: rows.value)
    sets, sessions = found.groupby(["group", *_SET]).ngroup(), found.groupby(SESSION_KEY).ngroup()
    residuals = found.threshold
    for by in (sets, sessions, sets, sessions):
        residuals = residuals - residuals.groupby(by).transform("median")
    has_others = sessions.groupby(sessions).transform("size") >= _MIN_PEERS
    has_peers = sets.groupby(sets).transform("size") >= _MIN_PEERS
    scatter = _robust_sd(residuals[has_others & has_peers & (residuals != 0)])  # a median's own residual is 0
    # An uncertain threshold may be off by the width of its interval.
    limit = np.fmax(np.fmax(_THRESHOLD_ROBUST_Z * scatter, _THRESHOLD_MIN_HZ * variable.scale), found.high - found.low)
    is_outlier = has_others & has_peers & (residuals.abs() > limit)
    # With too few people or too few sets for that, only a gross error shows.
    typical = found.threshold.groupby(sessions).transform("median")
    typical = typical.where(has_others, found.threshold.groupby(sets).transform("median"))
    ratios = np.maximum(found.threshold / typical, typical / found.threshold)
    is_gross = (has_others != has_peers) & (ratios > _GROSS_ERROR_RATIO) & (not variable.is_signed)
    expected = (found.threshold - residuals).where(is_outlier, typical)
    # The true value lies beyond a bound, so a bound is an outlier only if it is far off in that direction.
    is_conclusive = (found.side == 0) | (found.side * (found.threshold - expected) > 2 * limit)
    for row in found.assign(expected=expected)[(is_outlier | is_gross) & is_conclusive].to_dict("records"):
        yield Flag.on(
            row, FlagReason.OUTLYING_THRESHOLD(threshold=row["threshold"], expected=row["expected"], variable=variable)
        )


def _set_flags(by_session: pd.DataFrame, variable: Variable) -> Iterator[Flag]:
    repeats = by_session.groupby(["participant", *_SET]).threshold
    widths = by_session.high - by_session.low
    usual = widths.quantile(0.5, "lower") if widths.count() > 1 else 0
    max_width = max(_MAX_INTERVAL_HZ * variable.scale, _MAX_INTERVAL_RATIO * usual)
    rows = by_session.assign(
        gap=repeats.transform("max") - repeats.transform("min"), found=repeats.transform("count"), width=widths
    )
    # Forced choices are so noisy that repeats may well differ by an interval's width.
    is_choice = rows.task.map(lambda task: response_of(task).is_forced_choice)
    rows["noise"] = widths.where(is_choice).groupby(repeats.ngroup()).transform("max")
    for row in rows.to_dict("records"):
        if np.isnan(row["threshold"]):
            if row["found"]:
                kind = FlagReason.BOUND_SESSION if is_bound(row) else FlagReason.LOST_SESSION
                yield Flag.on(row, kind(session=row["session"], reason=row["reason"]))
            continue
        max_gap = np.fmax(_MAX_SESSION_GAP_HZ * variable.scale, row["noise"])
        disagreement = abs(row["reversal_mean"] - row["psychometric"])
        checks = {
            FlagReason.ESTIMATORS_DIFFER(gap=disagreement, variable=variable): (
                row["estimator"] == "reversals"
                and disagreement > max(_MAX_DISAGREEMENT_HZ * variable.scale, _MAX_DISAGREEMENT_SPREADS * row["spread"])
            ),
            FlagReason.WIDE_INTERVAL(width=row["width"], variable=variable): row["width"] > max_width,
            FlagReason.SESSIONS_DIFFER(gap=row["gap"], variable=variable): row["gap"] > max_gap,
        }
        yield from (
            Flag.on(row, reason)
            for reason in (*row["fit_flags"], *(reason for reason, applies in checks.items() if applies))
        )
