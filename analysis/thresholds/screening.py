"""Refuse data that do not belong together, and flag what looks doubtful. Flags exclude nothing."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import pandas as pd

from analysis.reading.inputs import Inputs
from analysis.thresholds.estimators import CELL
from critfps import InputError
from critfps.model.plane import Source

# From the least to the most trustworthy: a mixture takes the first that it holds.
_SOURCES: tuple[Source, ...] = ("simulated", "pilot", "unknown", "human")
_MIN_FAILED_CATCHES, _MAX_FAILED_CATCH_SHARE = 2, 0.2
_MAX_MISTIMED_SHARE = 0.1
_MAX_DISAGREEMENT_HZ = 5.0
_MAX_INTERVAL_HZ = 12.0
_MAX_SESSION_GAP_HZ = 8.0
_OUTLIER_MIN_PEOPLE, _OUTLIER_ROBUST_Z, _OUTLIER_MIN_HZ = 5, 3.5, 12.0


@dataclass(frozen=True)
class Flag:
    participant: str
    cell: tuple[float, float] | None
    """Speed and exposure, or None where the doubt is about the person."""
    doubt: str


def common_source(inputs: Inputs, mix: Collection[str]) -> tuple[Source, list[str]]:
    """The data's source, and a note for each mixture that `mix` allows."""
    rows = pd.concat([frame[["source", "stimulus", "origin"]] for frame in (inputs.trials, inputs.given) if len(frame)])
    notes = []
    for column, plural, cure in (
        ("source", "sources", "Pick one with --where source=human, label a table with --default source=human"),
        ("stimulus", "stimuli", "Analyse them apart"),
    ):
        firsts = rows[rows[column] != ""].sort_values([column, "origin"]).drop_duplicates(column)
        if len(firsts) > 1 and plural not in mix:
            listed = "".join(f"\n  {value}: {origin}" for value, origin in firsts[[column, "origin"]].to_numpy())
            raise InputError(f"The input mixes {plural}:{listed}\n{cure}, or pool them on purpose with --mix {plural}.")
        if len(firsts) > 1:
            notes.append(f"These {plural} were pooled on request: {'; '.join(firsts[column])}.")
    return next(source for source in _SOURCES if source in set(rows.source)), notes


def find_flags(inputs: Inputs, by_session: pd.DataFrame) -> list[Flag]:
    flags = [*_conduct_flags(inputs), *_outlier_flags(by_session), *_set_flags(by_session)]
    return sorted(flags, key=lambda flag: (flag.participant, flag.cell or (), flag.doubt))


def catch_results(trials: pd.DataFrame) -> tuple[int, int]:
    """How many valid catch trials were failed, and how many have a known answer."""
    catches = trials[trials.valid & (trials.kind == "catch") & (trials.expected_response != "")]
    return int((catches.jerky != (catches.expected_response == "jerky")).sum()), len(catches)


def _conduct_flags(inputs: Inputs) -> Iterator[Flag]:
    if inputs.trials.empty:
        return
    for name, trials in inputs.trials.groupby("participant"):
        participant = str(name)
        for session in sorted(set(trials.session)):
            if (participant, session) in inputs.unfinished:
                yield Flag(participant, None, f"session {session} is unfinished")
        failed, judged = catch_results(trials)
        if failed >= _MIN_FAILED_CATCHES and failed > _MAX_FAILED_CATCH_SHARE * judged:
            yield Flag(participant, None, f"failed {failed} of {judged} catch trials")
        counted = trials[trials.valid & (trials.kind == "test")]
        if counted.empty:
            yield Flag(participant, None, "has no valid test trial")
        elif counted.mistimed.mean() > _MAX_MISTIMED_SHARE:
            yield Flag(participant, None, f"{counted.mistimed.sum()} of {len(counted)} counted trials were mistimed")


def _outlier_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    departures_hz = by_session.threshold_hz - by_session.groupby(CELL).threshold_hz.transform("median")
    offsets_hz = departures_hz.groupby(by_session.participant).mean().dropna()
    if len(offsets_hz) < _OUTLIER_MIN_PEOPLE:
        return
    offsets_hz -= offsets_hz.median()
    robust_sd_hz = 1.4826 * offsets_hz.abs().median()
    limit_hz = max(_OUTLIER_ROBUST_Z * robust_sd_hz, _OUTLIER_MIN_HZ)
    for participant, offset_hz in offsets_hz[offsets_hz.abs() > limit_hz].items():
        yield Flag(str(participant), None, f"lies {offset_hz:+.1f} Hz from the typical participant")


def _set_flags(by_session: pd.DataFrame) -> Iterator[Flag]:
    found = by_session[by_session.threshold_hz.notna()]
    repeats = found.groupby(["participant", *CELL]).threshold_hz
    gaps_hz = repeats.transform("max") - repeats.transform("min")
    flags = set()
    for row, gap_hz in zip(found.to_dict("records"), gaps_hz, strict=True):
        disagreement_hz = abs(row["reversal_mean_hz"] - row["psychometric_hz"])
        interval_hz = row["high_hz"] - row["low_hz"]
        doubts = {
            f"reversals and the psychometric fit differ by {disagreement_hz:.1f} Hz": (
                row["estimator"] == "reversals" and disagreement_hz > _MAX_DISAGREEMENT_HZ
            ),
            f"the 95% interval is {interval_hz:.0f} Hz wide": interval_hz > _MAX_INTERVAL_HZ,
            "the staircase ran into a bound in its fine phase": row["reversal_at_bound"],
            "the staircase is not 1-up 1-down, so its reversals are not the 50% point": (
                row["estimator"] == "reversals" and row["rule"] == "another rule"
            ),
            f"repeat sessions differ by {gap_hz:.1f} Hz": gap_hz > _MAX_SESSION_GAP_HZ,
        }
        cell = row["speed_deg_s"], row["exposure_ms"]
        flags |= {Flag(row["participant"], cell, doubt) for doubt, applies in doubts.items() if applies}
    yield from flags
